"""The design variables: what the optimizer sees of the unknown fields.

A positive parameter enters by its logarithm and any other by its share of the bounds' range. Either way
a step of 0.01 is a change of about one per cent, in any units. Tied nodes share a variable.
"""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.material import Field, Material, MaterialGrid
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.experiment import Unknown
from dolfinx_klshell.inverse.regularization.differences import Differences
from dolfinx_klshell.materials import Law

_FAR = 230.0  # in place of a missing bound: its exponential is still a number
_NODES_PER_ELEMENT = 64  # of the analysis mesh, which has about 9 Gauss points in each


class Block:
    """The variables of one unknown.

    Args:
        unknown: The unknown.
        field: Its values.
        roles: Each law that has it, with its name there.
        surface: The surface.
        start: The place of its first variable.

    Attributes:
        bounds: The unknown's, or else those that its laws admit.
        span: The variables' place in the design vector.
        variable: For each node of the field, its variable, counted within the block.
        ties: The matrix (nodes, variables) of that map.
        differences: The operators of its grid; None for a single number, and for regions.
        region_names: Those of its variables, if it has regions.
        shares: Each variable's share of the surface.
    """

    def __init__(
        self, unknown: Unknown, field: Field, roles: Sequence[tuple[Law, str]], surface: Surface, start: int
    ) -> None:
        self.unknown, self.field, self.roles, self.surface = unknown, field, roles, surface
        self.name = unknown.name or field.name
        self.bounds = low, high = unknown.bounds or _admitted(roles)
        self.logarithmic = low > 0 or (low == 0 and high == math.inf)
        self._origin = (low or 1.0) if self.logarithmic else low if low > -math.inf else 0.0
        self._range = high - low if high - low < math.inf else 1.0
        _check_bounds(self)

        self.is_field = field.grid is not None and not unknown.constant and unknown.regions is None
        self.variable = _tie(unknown, self.name, field, surface)
        self.differences: Differences | None = None
        stand_in: np.ndarray | slice = slice(None)
        if field.grid is not None and self.variable.any():
            self.differences = Differences(field.grid, surface, not unknown.jumps)
            if self.differences.footprint is not None:  # nodes that hardly touch it follow a neighbour
                stand_in = self.differences.footprint.stand_in
                self.variable = np.unique(self.variable[stand_in], return_inverse=True)[1]
        self.region_names: list[str] = []
        area = None if self.differences is None else self.differences.area
        if unknown.regions is not None and field.grid is not None:
            labels = _labels(unknown, field.grid, surface)[stand_in]
            names, self.variable = np.unique(labels, return_inverse=True)
            self.region_names, self.differences = [str(name) for name in names], None
        self.size = int(self.variable.max()) + 1
        self.span = slice(start, start + self.size)
        nodes = np.arange(len(self.variable))
        self.ties = sparse.csr_array((np.ones(len(nodes)), (nodes, self.variable)))
        self.shares = np.ones(1) if area is None else area @ self.ties

    def scaled(self, values: np.ndarray) -> np.ndarray:
        if not self.logarithmic:
            return np.clip((values - self._origin) / self._range, -1e100, 1e100)
        with np.errstate(divide="ignore"):
            return np.clip(np.log(values / self._origin), -_FAR, _FAR)

    def values(self, x: np.ndarray) -> np.ndarray:
        """The nodal values for the whole design vector `x`."""
        y = x[self.span][self.variable]
        values = self._origin * np.exp(y) if self.logarithmic else self._origin + self._range * y
        return np.clip(values, *self.bounds)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each nodal value with respect to its variable."""
        return values if self.logarithmic else np.full_like(values, self._range)

    def selection(self, size: int) -> sparse.csr_array:
        """The matrix that takes a design vector of `size` to the scaled nodal values."""
        return sparse.csr_array(self.ties @ sparse.eye_array(self.size, size, k=self.span.start))

    def mean(self, nodal: np.ndarray) -> np.ndarray:
        """For each variable, the mean over its nodes."""
        return np.bincount(self.variable, nodal) / np.bincount(self.variable)


class Design:
    """All unknowns as one vector `x`, which every rank holds whole outside the optimizer.

    Args:
        unknowns: The unknowns.
        materials: Each experiment's material, with its surface.
    """

    def __init__(self, unknowns: Sequence[Unknown], materials: Sequence[tuple[Material, Surface]]) -> None:
        if not unknowns:
            raise InputError("Nothing is unknown. Mark at least one parameter as such, as in E = {}.")
        self.blocks: list[Block] = []
        self.size = 0
        for number, unknown in enumerate(unknowns, 1):
            users = [
                (field, s) for m, s in materials for field in m.fields if field.source is unknown.parameter
            ]
            if not users:
                raise InputError(f"Unknown {unknown.name or number} is no parameter of any law or support.")
            field, surface = users[0]
            roles = [
                (m.law, name)
                for m, _ in materials
                for name, other in zip(m.law.parameters, m.law_fields, strict=True)
                if other is field
            ]
            block = Block(unknown, field, roles, surface, self.size)
            if any(other.field is block.field or other.name == block.name for other in self.blocks):
                raise InputError(f"{block.name} is unknown twice. List it once, or give each its own name.")
            self.blocks.append(block)
            self.size += block.size
        self.fields = [block.field for block in self.blocks]
        self.lower, self.upper = (
            np.concatenate([b.scaled(np.full(b.size, b.bounds[side])) for b in self.blocks])
            for side in (0, 1)
        )

    def current(self) -> np.ndarray:
        """The vector for the fields' present values."""
        return self.clip(np.concatenate([b.mean(b.scaled(b.field.values)) for b in self.blocks]))

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.lower, self.upper)

    def apply(self, x: np.ndarray) -> None:
        """Give the fields, though not yet their sources, the values of `x`."""
        for block in self.blocks:
            block.field.values = block.values(x)

    def jacobian(self, x: np.ndarray) -> sparse.csr_array:
        """∂(nodal values of all fields)/∂x."""
        parts = [sparse.diags_array(block.slopes(block.values(x))) @ block.ties for block in self.blocks]
        return sparse.csr_array(sparse.block_diag(parts))

    def uniform(self, blocks: Sequence[Block]) -> np.ndarray:
        """For each of some blocks, the change (variables, blocks) that raises all its variables by one."""
        changes = np.zeros((self.size, len(blocks)))
        for column, block in zip(changes.T, blocks, strict=True):
            column[block.span] = 1.0
        return changes

    def relative(self, x: np.ndarray, step: np.ndarray) -> float:
        """The largest part of a step. Bounds from 0 may be far too wide, so there it is over the value."""
        sizes = [
            np.maximum(x[b.span], 1e-4) if b.bounds[0] == 0 and not b.logarithmic else np.ones(b.size)
            for b in self.blocks
        ]
        return float(abs(step / np.concatenate(sizes)).max())

    def free(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Whether each variable is not pressed against a bound."""
        return ~(((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0)))


def check_resolution(nodes: int, surfaces: Sequence[Surface]) -> None:
    """Refuse a material mesh of which the analysis meshes would see only a small part."""
    elements = max(sum(math.prod(patch.elements) for patch in surface.patches) for surface in surfaces)
    if nodes > max(_NODES_PER_ELEMENT * elements, 20_000):
        raise InputError(
            f"The material mesh has {nodes:,} nodes, and the analysis mesh only {elements:,} elements, whose "
            "Gauss points would miss most of them. Give the material at most as many elements as the "
            "geometry."
        )


def _admitted(roles: Sequence[tuple[Law, str]]) -> tuple[float, float]:
    """The range that all laws admit. What belongs to none is the stiffness of a support."""
    limits = np.array([law.limits[own] for law, own in roles] or [(0.0, math.inf)])
    low, high = float(limits[:, 0].max()), float(limits[:, 1].min())
    if low < 0 and high - low == math.inf and any(own in law.moduli() for law, own in roles):
        low = 0.0  # only the logarithm needs no unit
    # A lower limit may be open.
    return low + (1e-6 * (high - low) if high - low < math.inf else 1e-6 * low if low > 0 else 0.0), high


def _check_bounds(block: Block) -> None:
    (low, high), values = block.bounds, block.field.values
    if block.unknown.bounds is None:
        if block.logarithmic and not values.min() > 0:
            raise InputError(f"{block.name} is fitted by its logarithm. Start it above 0, or give bounds.")
        return
    for law, name in block.roles:
        try:
            law.check_range(name, low, high)
        except InputError as error:
            raise InputError(f"The bounds of {block.name} are too wide: {error}") from None
    if low <= 0 and not block.roles:
        raise InputError(
            f"A support's stiffness is positive, so the lower bound of {block.name} must be too."
        )
    slack = 1e-12 * (high - low)
    if not (inside := (values >= low - slack) & (values <= high + slack)).all():
        raise InputError(
            f"The initial value {values[~inside][0]:g} of {block.name} lies outside its bounds "
            f"[{low:g}, {high:g}]. Move the start or widen the bounds."
        )


def _labels(unknown: Unknown, grid: MaterialGrid, surface: Surface) -> np.ndarray:
    """The region of each node."""
    uv, regions = grid.nodes, unknown.regions
    if callable(regions):
        labels = np.asarray(regions(np.vstack([uv.T, np.zeros(len(uv))])))
        if labels.shape != (len(uv),):
            raise InputError(f"regions must give one label for each of {len(uv)} points, not {labels.shape}.")
        return labels
    labels = np.full(len(uv), "rest", object)
    for name in [regions] if isinstance(regions, str) else regions or ():
        if (shape := surface.region(name)) is None:
            raise InputError(
                f"The surface has no region '{name}'. Name its outline under [geometry] regions."
            )
        labels[shapely.intersects_xy(shape, *uv.T)] = name
        if name not in labels:
            raise InputError(f"The region '{name}' holds no node of the material mesh. Refine that.")
    return labels


def _tie(unknown: Unknown, name: str, field: Field, surface: Surface) -> np.ndarray:
    """Number the variables, giving one to nodes that a seam, a pole or a symmetry makes equal."""
    grid = field.grid
    if grid is None or unknown.constant:
        return np.zeros(len(field.values), int)
    labels: np.ndarray = np.arange(grid.size)
    if unknown.symmetry:
        lines = grid.node_lines[0]
        labels = labels.reshape(-1, len(lines[1]))
        for axis in map("uv".index, unknown.symmetry):
            if len(grid.grids) > 1 or not np.allclose(lines[axis], 1 - lines[axis][::-1]):
                raise InputError(
                    f"{name} cannot be symmetric in {'uv'[axis]}: that takes one patch, and material knots "
                    "that are their own mirror image."
                )
            labels = np.minimum(labels, np.flip(labels, axis))
        labels = labels.ravel()
    if (surface.seams or surface.poles) and not (unknown.jumps or grid.piecewise_constant):
        welds = surface.tied_nodes(grid.grids)
        while True:  # until each class has its lowest label, through any chain of mirrors and seams
            before = labels
            for classes in (welds, before):
                lowest = np.full(grid.size, grid.size)
                np.minimum.at(lowest, classes, labels)
                labels = lowest[classes]
            if np.array_equal(labels, before):
                break
    return np.unique(labels, return_inverse=True)[1]
