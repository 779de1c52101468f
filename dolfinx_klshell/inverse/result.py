"""What an identification returns."""

import math
from dataclasses import dataclass, field

import numpy as np
from dolfinx import fem

from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.inverse.least_squares.variables import Design
from dolfinx_klshell.inverse.uncertainty.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Region:
    """One material of a field that has `regions` or `segments`.

    Attributes:
        name: The region's name or label; a segment's number, from the lowest value up.
        share: Its share of the surface.
        value: The parameter in it; for a segment, away from its borders.
        std: The standard deviation of that.
        nodes: Whether each node of the field belongs to it.
    """

    name: str
    share: float
    value: float
    std: float
    nodes: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One unknown. Arrays have an entry per material node, in the same order on any number of ranks.

    Attributes:
        function: The `Function` or `Constant` with the result: the one given, unless its mesh was adapted.
        uv: The nodes' parameter coordinates; the middle of the patch for a `Constant`.
        values: The identified values.
        std: Their standard deviations.
        determined: Whether the data determine them.
        bounds: As given, or else those of the law.
        mean: The mean over the surface.
        mean_std: Its standard deviation.
        regularization: The weight of its penalty.
        penalty: That penalty's kind; None if there is none.
        regions: Its materials, if it has `regions` or `segments`.
        mesh_bias: How much the values would change with each analysis element halved, if that was asked.
    """

    function: fem.Function | fem.Constant = field(repr=False)
    uv: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    std: np.ndarray = field(repr=False)
    determined: np.ndarray = field(repr=False)
    bounds: tuple[float, float]
    mean: float
    regularization: float
    mesh_bias: np.ndarray | None = field(repr=False)
    _grid: MaterialGrid | None = field(repr=False)
    _surface: Surface = field(repr=False)
    mean_std: float = math.nan
    penalty: str | None = None
    regions: tuple[Region, ...] = ()

    @property
    def at_bound(self) -> np.ndarray:
        """Whether each value sits on a bound."""
        slack = 1e-12 * np.nan_to_num(np.ptp(self.bounds), posinf=0.0)
        return np.isclose(self.values[:, None], self.bounds, 1e-9, slack).any(axis=1)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One measurement beside the fitted shell.

    Attributes:
        experiment: The number of its experiment, from 0.
        measurement: As given.
        solution: The shell at its load.
        points: How many of its points lie on the surface and were used.
        rms: The root mean square of their residuals, by component.
        uv: The parameter coordinates of up to about 20,000 of them.
        measured: Their measured displacements.
        computed: Their computed ones, with the fitted rigid motion.
    """

    experiment: int
    measurement: Measurement
    solution: Solution = field(repr=False)
    points: int
    rms: np.ndarray
    uv: np.ndarray = field(repr=False)
    measured: np.ndarray = field(repr=False)
    computed: np.ndarray = field(repr=False)


@dataclass(frozen=True)
class Iteration:
    """One step of the optimizer.

    Attributes:
        elements: The size of the analysis mesh on which it was taken.
        objective: The value after it.
        step: The largest relative change of a parameter.
    """

    elements: int
    objective: float
    step: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How well experiments determine the unknowns.

    Attributes:
        parameters: Each unknown, by name.
        correlation: The correlation between their means over the surface, in that order.
        warnings: What the numbers alone do not tell. Read them.
    """

    parameters: dict[str, Estimate]
    correlation: np.ndarray = field(repr=False)
    warnings: list[str]
    _posterior: tuple[Design, np.ndarray, Posterior] = field(repr=False)

    def samples(self, count: int, seed: int = 0) -> dict[str, np.ndarray]:
        """Nodal values (count, nodes) drawn from the posterior and cut off at the bounds."""
        design, x, posterior = self._posterior
        draws = x + posterior.deviations(count, np.random.default_rng(seed)).T
        return {block.name: np.array([block.values(draw) for draw in draws]) for block in design.blocks}


@dataclass(frozen=True, eq=False)
class Identification(Uncertainty):
    """The result of `identify`, the same on all ranks.

    Attributes:
        converged: Whether the optimum was reached. If not, this is the best state found.
        objective: Its value, with the weights and penalties in use.
        iterations: The optimizer's iterations on the full-size mesh.
        history: All iterations, those on coarser meshes too.
        factorizations: Those of full-size tangents.
        seconds: The time taken.
        comparisons: One for each measurement, in the order given.
        inflation: By how much correlated residuals have multiplied the variances.
        notes: Findings that need no action.
        misfit: The residuals over the displacement, as weighted root mean squares, less what the noise model
            explains.
        uniform_misfit: About the same for the best uniform material, under "auto" with a field; else None.
    """

    converged: bool
    objective: float
    iterations: int
    history: list[Iteration] = field(repr=False)
    factorizations: int
    seconds: float
    comparisons: list[Comparison] = field(repr=False)
    inflation: float
    notes: list[str] = field(default_factory=list)
    misfit: float = math.nan
    uniform_misfit: float | None = None
