"""Virtual experiments: measurements from a computed shell, noise, repeats and errors.

Compute the shell on a finer mesh than the one that will fit it. Otherwise both make the same
discretization error, and the result looks better than any real one will.
"""

import copy
from collections.abc import Callable, Sequence
from typing import TypeVar

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, share
from dolfinx_klshell.fem.material import Field, MaterialGrid, Parameter
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.geometry import BezierMesh, Surface
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.inverse.least_squares.rank_groups import Groups
from dolfinx_klshell.inverse.result import Estimate

__all__ = ["add_noise", "errors", "measure", "repeat", "surface_of"]

T = TypeVar("T")


def measure(
    solution: Solution,
    points: int | tuple[int, int] | ArrayLike,
    *,
    reactions: dict[str, str] | None = None,
    reference: Solution | None = None,
    tracked: bool = True,
) -> Measurement:
    """The exact displacement of a solution, as a measurement spread over its ranks. Collective.

    Args:
        solution: The shell.
        points: How many along u and v, on an even grid over each patch; or (n, 2) values (u, v).
        reactions: The components to record by edge, as in `{"u1": "x"}`.
        reference: The state of the first image, from which positions and displacements then count.
        tracked: False for a scan, which has the deformed points alone.
    """
    surface, comm = solution.space.surface, solution.space.comm
    if np.ndim(points) < 2:
        u, v = (np.linspace(0, 1, n) if n > 1 else np.full(1, 0.5) for n in np.broadcast_to(points, 2))
        points = MaterialGrid(((u, v),) * len(surface.patches)).nodes
        points = points[surface.contains(points)]
    uv = np.asarray(points, np.float64)
    uv, forces = uv[share(comm, len(uv))], {}
    for name, axes in (reactions or {}).items():
        edges = surface.edge_names(name)
        if not (set(edges) <= set(solution.reactions) and set(axes) <= set("xyz")):
            raise InputError(f"There is no reaction {axes!r} on {name}: name a supported edge and x, y or z.")
        forces[name] = {
            axis: float(sum(solution.reactions[e]["xyz".index(axis)] for e in edges)) for axis in axes
        }
    with agreed(comm):
        displacements = solution.displacement(uv)
        before = 0.0 if reference is None else reference.displacement(uv)
    x, name = surface.evaluate(uv), f"load factor {solution.load_factor:g}"
    x, moved = x + (before if tracked else displacements), displacements - before if tracked else None
    return Measurement(
        x, moved, solution.load_factor, reactions=forces, tracked=tracked, name=name, comm=comm
    )


def surface_of(solution: Solution, elements: int | Sequence[int] | None = None) -> Surface:
    """The deformed surface, for a problem whose `reference_load_factor` is the solution's load factor.

    With `elements`, it is interpolated on that mesh: a surface can be refined, but not coarsened.
    """
    fine = solution.space.bezier
    if elements is None:
        return fine.displaced(solution._control)
    shape = fine.surface._with_knots([list(patch.knots) for patch in fine.surface._base])
    mesh = BezierMesh(shape.refined(elements, fine.degree))
    return mesh.displaced(mesh.transfer(fine, solution._control))


def add_noise(
    measurements: Sequence[Measurement],
    *,
    relative: float = 0.0,
    absolute: float = 0.0,
    common: float = 0.0,
    seed: int = 0,
) -> list[Measurement]:
    """Copies with independent noise on each displacement component, the same on any number of ranks.

    Args:
        measurements: The exact ones. Their reactions stay exact.
        relative: Multiply by 1 + γ, with γ uniform between −relative and relative.
        absolute: Add a normal error of this standard deviation; in a scan, to the points.
        common: Add one more, the same in all of them, as a reference image does. Their points must agree.
        seed: The draw.
    """
    if absolute or common:
        from scipy.special import ndtri

    noisy = []
    for number, measurement in enumerate(measurements):
        exact, streams = measurement.displacements, np.random.SeedSequence([seed, number]).spawn(2)
        # Each rank skips to its own points' place in the stream.
        generators = [
            np.random.Generator(np.random.PCG64(s).advance(measurement._first * exact.shape[1]))
            for s in (*streams, np.random.SeedSequence(seed, spawn_key=[2]))
        ]
        noisy.append(copy.copy(measurement))
        noisy[-1].displacements = exact * (1 + generators[0].uniform(-relative, relative, exact.shape))
        error = sum(
            size * ndtri(generator.random(exact.shape) + 2.0**-54)
            for size, generator in zip((absolute, common * measurement.tracked), generators[1:], strict=True)
            if size
        )
        if measurement.tracked:
            noisy[-1].displacements += error
        else:
            noisy[-1].points = measurement.points + error
    return noisy


def errors(estimate: Estimate, truth: Parameter, *, grid: int | None = None) -> tuple[float, float]:
    """δmax and δave, the largest and the mean relative error. Collective for a `Function`.

    Args:
        estimate: The identified parameter.
        truth: The exact one.
        grid: Compare at so many points along u and v. By default the errors are those at the material's
            nodes, as in the paper, which miss what happens between them.
    """
    surface, uv, values = estimate._surface, estimate.uv, estimate.values
    if grid is not None:
        middles = (np.arange(grid) + 0.5) / grid
        uv = MaterialGrid(((middles, middles),) * len(surface.patches)).nodes
        values = (
            np.full(len(uv), values[0])
            if estimate._grid is None
            else estimate._grid.interpolation(uv) @ values
        )
    on = surface.contains(uv) if len(uv) > 1 else slice(None)
    relative = np.abs(values[on] / Field("truth", truth, len(surface.patches)).at(uv[on]) - 1)
    return float(relative.max()), float(relative.mean())


def repeat(
    work: Callable[[MPI.Intracomm, int], T], count: int, comm: MPI.Intracomm = MPI.COMM_WORLD
) -> list[T]:
    """Call `work(group, number)` for each number below `count`, side by side on groups of ranks. Collective.

    `work` builds its problem on the communicator `group`, and returns something that can be pickled. Every
    rank gets all the results.
    """
    if count < 1:
        return []
    groups = Groups(comm, count)
    try:
        return groups.collect(lambda number: work(groups.comm, number))
    finally:
        groups.destroy()
