"""Material meshes that adapt to the data.

The fit is linearized on a fine lattice of candidate lines, where any coarser mesh costs only a small
least-squares solve (`knot_search.py`). The best one is then fitted in earnest, and that is repeated until it
stays. A line must pay for itself twice: for its unknowns, by the Bayesian information criterion, and for
the misfit that the analysis mesh's own error could explain, which is all that there is in exact data.
"""

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._log import log
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.inverse.adaptivity.knot_search import Lattice, Lines, mirrored_axes, search
from dolfinx_klshell.inverse.data import noise
from dolfinx_klshell.inverse.least_squares.data_term import Fit
from dolfinx_klshell.inverse.least_squares.hessian import DENSE
from dolfinx_klshell.inverse.least_squares.variables import Block
from dolfinx_klshell.inverse.optimization.driver import Run

_MOST_ADAPTATIONS = 12


def to_optimum(run: Run) -> bool:
    """As `Run.to_optimum`, but with the material mesh among the unknowns. Collective."""
    setting = run.setting
    blocks = [block for block in setting.design.blocks if block.is_field]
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
        if progress.adaptations >= _MOST_ADAPTATIONS:
            return converged
        better = _best_lines(run, lattice, lines)
        if [line.tolist() for line in better] in seen:
            _regrid(run, lines)
            run.optimizer.fit.require(run.optimizer.x)
            return converged
        lines = better
        log.info("material mesh of %d × %d elements", *(len(line) - 1 for line in lines))
        progress.x, progress.knots = _regrid(run, lines), [line.tolist() for line in lines]
        progress.adaptations += 1
        progress.reopen_weights()
        progress.penalty_weights = None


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
    lattice = []
    for line, step, given, is_mirrored in zip(breaks, steps, lines, mirrored_axes(blocks), strict=True):
        line = np.r_[line[::step], 1.0]
        if is_mirrored:
            line, given = (np.r_[x[x <= 0.5 + 1e-9], 1 - x[x < 0.5 - 1e-9]] for x in (line, given))
        lattice.append(np.unique(np.r_[given, line[abs(line[:, None] - given).min(axis=1) > 1e-9]]))
    return tuple(lattice)


def _regrid(run: Run, lines: Lines) -> np.ndarray:
    return run.regrid([MaterialGrid(((lines[0], lines[1]),))] * len(run.setting.unknowns))


def _best_lines(run: Run, lattice: Lines, lines: Lines) -> Lines:
    setting, fit, x = run.setting, run.optimizer.fit, run.optimizer.x
    fit.require(x)
    per_unknown = 0.5 * np.log(setting.values) * noise.analyze(fit, len(x)).random
    per_line = _discretization_error(fit, x)

    x = _regrid(run, lattice)
    gradient, hessian = fit.require(x)[1], fit.hessian()
    model = Lattice(setting.design, lattice, x, gradient, hessian)
    return on_root(setting.comm, lambda: search(model, lines, per_unknown, per_line))


def _discretization_error(fit: Fit, x: np.ndarray) -> float:
    """The objective that the displacements of a mesh with halved elements would have as data."""
    error = 0.0
    with fit.refined(x) as finer, fit.groups.working():
        for job, level in fit.levels.items():
            other = finer.levels[job]
            change = (
                level.model.space.layout.transferred(other.model.space.layout, other.state.u) - level.state.u
            )
            error += 0.5 * change @ level.misfit_times(change[:, None])[:, 0]
    return float(fit.groups.sum(error))
