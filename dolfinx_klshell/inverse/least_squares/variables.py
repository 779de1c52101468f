"""The design vector: what the optimizer sees of the unknown fields.

A positive parameter enters by its logarithm and any other by its share of the bounds' range. Either way
a step of 0.01 is a change of about one per cent, in any units. Tied nodes share a variable.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.material import Field, Material
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.experiment import Unknown


class Block:
    """The variables of one unknown.

    Attributes:
        span: Their place in the design vector.
        variable: For each node of the field, its variable, counted within the block.
        ties: The matrix (nodes, variables) of that map.
    """

    def __init__(self, unknown: Unknown, field: Field, surface: Surface, start: int) -> None:
        self.unknown, self.field, self.surface = unknown, field, surface
        self.name = unknown.name or field.name
        self.logarithmic = unknown.bounds[0] > 0
        self.is_field = field.grid is not None and not unknown.constant
        self.variable = _tie(unknown, self.name, field, surface)
        self.size = int(self.variable.max()) + 1
        self.span = slice(start, start + self.size)
        nodes = np.arange(len(self.variable))
        self.ties = sparse.csr_array((np.ones(len(nodes)), (nodes, self.variable)))

    def scaled(self, values: np.ndarray) -> np.ndarray:
        low, high = self.unknown.bounds
        return np.log(values / low) if self.logarithmic else (values - low) / (high - low)

    def values(self, x: np.ndarray) -> np.ndarray:
        """The nodal values for the whole design vector `x`."""
        (low, high), y = self.unknown.bounds, x[self.span][self.variable]
        return np.clip(low * np.exp(y) if self.logarithmic else low + (high - low) * y, low, high)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each nodal value with respect to its variable."""
        low, high = self.unknown.bounds
        return values if self.logarithmic else np.full_like(values, high - low)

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
            raise InputError("Nothing is unknown. Give at least one parameter an initial value and bounds.")
        self.blocks: list[Block] = []
        self.size = 0
        for number, unknown in enumerate(unknowns, 1):
            users = [
                (field, s) for m, s in materials for field in m.fields if field.source is unknown.parameter
            ]
            if not users:
                raise InputError(f"Unknown {unknown.name or number} is no parameter of any law or support.")
            block = Block(unknown, *users[0], self.size)
            if any(other.field is block.field or other.name == block.name for other in self.blocks):
                raise InputError(f"{block.name} is unknown twice. List it once, or give each its own name.")
            _check_bounds(block, [material for material, _ in materials])
            self.blocks.append(block)
            self.size += block.size
        self.fields = [block.field for block in self.blocks]
        self.lower = np.zeros(self.size)
        self.upper = np.concatenate([b.scaled(np.full(b.size, b.unknown.bounds[1])) for b in self.blocks])

    def current(self) -> np.ndarray:
        """The vector for the fields' present values."""
        x = np.concatenate([block.mean(block.scaled(block.field.values)) for block in self.blocks])
        return np.clip(x, self.lower, self.upper)

    def apply(self, x: np.ndarray) -> None:
        """Give the fields, though not yet their sources, the values of `x`."""
        for block in self.blocks:
            block.field.values = block.values(x)

    def jacobian(self, x: np.ndarray) -> sparse.csr_array:
        """∂(nodal values of all fields)/∂x."""
        parts = [sparse.diags_array(block.slopes(block.values(x))) @ block.ties for block in self.blocks]
        return sparse.csr_array(sparse.block_diag(parts))

    def relative(self, x: np.ndarray, step: np.ndarray) -> float:
        """The largest part of a step. Bounds from 0 may be far too wide, so there it is over the value."""
        sizes = [
            np.maximum(x[b.span], 1e-4) if b.unknown.bounds[0] == 0 else np.ones(b.size) for b in self.blocks
        ]
        return float(abs(step / np.concatenate(sizes)).max())

    def free(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Whether each variable is not pressed against a bound."""
        return ~(((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0)))


def _check_bounds(block: Block, materials: Sequence[Material]) -> None:
    (low, high), values = block.unknown.bounds, block.field.values
    for material in materials:
        for name, field in zip(material.law.parameters, material.law_fields, strict=True):
            if field is block.field:
                try:
                    material.law.check_range(name, low, high)
                except InputError as error:
                    raise InputError(f"The bounds of {block.name} are too wide: {error}") from None
    if low <= 0 and not any(block.field in material.law_fields for material in materials):
        raise InputError(
            f"A support's stiffness is positive, so the lower bound of {block.name} must be too."
        )
    slack = 1e-12 * (high - low)
    if not (inside := (values >= low - slack) & (values <= high + slack)).all():
        raise InputError(
            f"The initial value {values[~inside][0]:g} of {block.name} lies outside its bounds "
            f"[{low:g}, {high:g}]. Move the start or widen the bounds."
        )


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
