"""Material meshes that adapt to the data.

The fit is linearized on a fine lattice of candidate lines, where any coarser mesh costs only a small
least-squares solve (`knot_search.py`). The best one is then fitted in earnest, and that is repeated until it
stays. A line must pay for itself twice: for its unknowns, by the Bayesian information criterion, and for
the misfit that the analysis mesh's own error could explain, which is all that there is in exact data.

The first lattice is the analysis mesh. Once the lines stay on it, they settle on a finer one around them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._log import log
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.geometry.splines import divided
from dolfinx_klshell.inverse.adaptivity.knot_search import Lattice, Lines, mirrored_axes, search
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.hessian import DENSE, GaussNewton
from dolfinx_klshell.inverse.least_squares.variables import Block
from dolfinx_klshell.inverse.noise import correlation
from dolfinx_klshell.inverse.optimization.driver import Run
from dolfinx_klshell.inverse.regularization.priors import reference_precision

_MOST_ADAPTATIONS = 12
_PARTS = 4  # of an analysis element, on which lines settle: its Gauss points tell no finer ones apart


def to_optimum(run: Run) -> bool:
    """As `Run.to_optimum`, but with the material mesh among the unknowns. Collective."""
    blocks = [block for block in run.problem.design.blocks if block.is_field]
    _check(blocks)
    given = [block.field.grid.grids[0] for block in blocks if block.field.grid]
    lines = tuple(np.unique(np.concatenate(direction)) for direction in zip(*given, strict=True))
    lattice, seen = _lattice(blocks, lines), []
    if run.progress.knots is not None:
        lines = tuple(map(np.array, run.progress.knots))
        _regrid(run, lines)

    while True:
        converged, progress = run.to_optimum(), run.progress
        seen.append([line.tolist() for line in lines])
        if progress.adaptations >= _MOST_ADAPTATIONS or run.is_stopped:
            return converged
        is_settling = any(
            abs(a[:, None] - b).min(axis=1).max() > 1e-9 for a, b in zip(lines, lattice, strict=True)
        )
        for candidates in [lattice, _around(blocks, lines)][int(is_settling) :]:
            better = _best_lines(run, candidates, lines)
            if [line.tolist() for line in better] not in seen:
                break
            _regrid(run, lines)
        else:
            run.data.require(progress.x)
            return converged
        lines = better
        log.info("material mesh of %d × %d elements", *(len(line) - 1 for line in lines))
        progress.x, progress.knots = _regrid(run, lines), [line.tolist() for line in lines]
        progress.adaptations += 1
        progress.start, progress.rounds = progress.x, 0
        progress.estimates = replace(run.estimates, weights={})


def _check(blocks: list[Block]) -> None:
    if not blocks:
        raise InputError("There is no unknown field whose mesh could be adapted. Turn adapt off.")
    if sum(block.size for block in blocks) > DENSE:
        raise InputError(f"Adaptivity starts from a coarse material mesh, of at most {DENSE} unknowns.")
    for block in blocks:
        surface, grid = block.surface, block.field.grid
        is_plain = all(s.first.side // 2 == s.second.side // 2 and not s.reversed for s in surface.seams)
        if (
            len(surface.patches) > 1
            or surface.poles
            or not is_plain
            or grid is None
            or grid.piecewise_constant
        ):
            raise InputError(
                f"The mesh of {block.name} cannot be adapted: that takes a nodal field on one patch without "
                "poles. Choose its knots yourself."
            )


def _lattice(blocks: list[Block], lines: Lines) -> Lines:
    """The analysis mesh's lines, thinned until a dense Hessian is affordable, and the given ones."""
    breaks = [np.array(line) for line in blocks[0].surface.patches[0].breaks]
    steps = np.ones(2, int)
    while (counts := -(-(np.array([len(b) for b in breaks]) - 1) // steps) + 1).prod() * len(blocks) > DENSE:
        steps[counts.argmax()] += 1
    return _merged(
        blocks, lines, [np.r_[line[::step], 1.0] for line, step in zip(breaks, steps, strict=True)]
    )


def _around(blocks: list[Block], lines: Lines) -> Lines:
    """The lines, and finer ones as far as an analysis element from each inner one, if that is affordable."""
    fine = [divided(breaks, _PARTS) for breaks in blocks[0].surface.patches[0].breaks]
    nearest = [abs(each[:, None] - line[1:-1]).argmin(axis=0) for each, line in zip(fine, lines, strict=True)]
    for reach in range(_PARTS, 0, -1):
        steps = np.arange(-reach, reach + 1)
        added = [
            each.take(i[:, None] + steps, mode="clip").ravel() for each, i in zip(fine, nearest, strict=True)
        ]
        lattice = _merged(blocks, lines, added)
        if len(lattice[0]) * len(lattice[1]) * len(blocks) <= DENSE:
            return lattice
    return lines


def _merged(blocks: list[Block], lines: Lines, added: Sequence[np.ndarray]) -> Lines:
    lattice = []
    for line, given, is_mirrored in zip(added, lines, mirrored_axes(blocks), strict=True):
        if is_mirrored:
            line, given = (np.r_[x[x <= 0.5 + 1e-9], 1 - x[x < 0.5 - 1e-9]] for x in (line, given))
        lattice.append(np.unique(np.r_[given, line[abs(line[:, None] - given).min(axis=1) > 1e-9]]))
    return tuple(lattice)


def _regrid(run: Run, lines: Lines) -> np.ndarray:
    return run.regrid([MaterialGrid(((lines[0], lines[1]),))] * len(run.problem.unknowns))


def _best_lines(run: Run, lattice: Lines, lines: Lines) -> Lines:
    problem, data, x = run.problem, run.data, run.progress.x
    data.require(x)
    per_unknown = 0.5 * np.log(problem.values) * correlation.analyze(data, len(x)).random
    per_line = _discretization_error(data, x)
    x = _regrid(run, lattice)
    gradient = data.require(x)[1]
    hessian = GaussNewton(data, reference_precision(problem.design)).reduced(data.precision)
    model = Lattice(problem.design, lattice, x, gradient, hessian.matrix)
    return on_root(problem.comm, lambda: search(model, lines, per_unknown, per_line))


def _discretization_error(data: DataTerm, x: np.ndarray) -> float:
    """The objective that the displacements of a mesh with halved elements would have as data."""
    error = 0.0
    with data.refined(x) as finer, data.groups.working():
        for job, case in data.cases.items():
            other, change = finer.cases[job], np.zeros(len(case.observation))
            change[: case.model.size] = (
                case.model.space.layout.transferred(other.model.space.layout, other.state.u) - case.state.u
            )
            error += 0.5 * change @ case.weigh(change[:, None])[:, 0]
    return float(data.groups.sum(error))
