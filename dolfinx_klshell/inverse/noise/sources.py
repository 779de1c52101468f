"""The errors, other than each point's own, that a fit allows for, as nuisance variables.

Some have a stated size: calibrations, and the noise of a measured support. The size of the others is
estimated. They make up the model's discrepancy (Kennedy and O'Hagan, 2001), whose shape changes smoothly with
the load. All modes are linearized at the present state.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.supports import Clamped
from dolfinx_klshell.inverse.data.projected_points import normals
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.load_case import LoadCase
from dolfinx_klshell.inverse.least_squares.nuisance import Source
from dolfinx_klshell.inverse.noise.modes import smooth_modes
from dolfinx_klshell.inverse.noise.sampling import Border, sampled, spacing

BANDS = (0, 4, 12, 40, 120)  # of smooth modes: each band has a variance of its own
_LAYER_MODES = 32
_LAYER_DEPTH = 0.7  # in spacings of the points
_EDGE_MODES = 8  # for each measured edge and component
_ALL_EDGE_MODES = 600  # with many load levels each gets fewer, for their errors average out
_EDGE_ERROR = 0.5  # of a point's noise. That is vague: the points near the edge then decide.
_TRENDS = 3  # polynomials in the load
_LARGEST = 0.01**2  # a mode's variance, over the displacement: the model is taken to be nearly right
# The law's modes bear the field's own pattern. Were they larger, a fit would trade the field for them.
_LARGEST_LAW = 0.02**2
_LARGEST_FORCE = 0.25**2  # more is a mistake
# Errors that grow from zero load have a mean of twice their scatter, and others have none. Either is likely.
_COMMON_FORCE = np.sqrt(2)
_MANDEL = np.sqrt([1.0, 1.0, 2.0])

Modes = Callable[[int, LoadCase], np.ndarray]
"""A job and its load case -> their modes (observed, k)."""


def stated(data: DataTerm, reaction_std: float) -> list[Source]:
    """The sources whose size is known. `reaction_std` is for experiments that state none. Collective."""
    problem, sources = data.problem, []
    for k, experiment in enumerate(problem.experiments):
        std = reaction_std if experiment.reaction_std is None else experiment.reaction_std
        if std and any(measurement.reactions for measurement in experiment.measurements):
            sources.append(_shared(data, k, f"load cell {k}", functools.partial(_load_cell, std)))
        if experiment.problem.reference_load_factor:
            sources.append(_shared(data, k, f"prestretch {k}", _prestretch))
        if any(load.relative_std for load in experiment.problem.loads):
            sources.append(_shared(data, k, f"gauges {k}", _gauges))
    sources.append(_separate(data, "edges", functools.partial(_edge_modes, data), None))
    return [source for source in sources if source.size]


def forces(data: DataTerm, of_loads: bool, variance: float) -> list[Source]:
    """For each level, what the law misses of its reactions and, if `of_loads`, of its loads. Collective."""

    def modes(job: int, case: LoadCase) -> np.ndarray:
        R, loads = case.measured_reactions, case.model.loads
        own = _of_reactions(case, np.linalg.norm(R) * np.eye(len(R)))
        return np.hstack([own, _of_loads(case, list(loads))]) if of_loads and loads else own

    source = _separate(data, "forces", modes, variance, _LARGEST_FORCE)
    if source.size < 2:
        return []
    # The last mode is what the levels have in common.
    common = {}
    for job, (first, own) in source.modes.items():
        R, padding = (
            data.cases[job].observation[data.cases[job].model.size :],
            np.zeros((len(own), source.size - first - own.shape[1])),
        )
        together = np.r_[R / (np.linalg.norm(R) or 1.0), np.ones(own.shape[1] - len(R)) * (not len(R))]
        common[job] = first, np.column_stack([own, padding, _COMMON_FORCE * own @ together])
    return [replace(source, size=source.size + 1, modes=common)]


def discrepancy(data: DataTerm, count: int, variance: float) -> list[Source]:
    """A slightly different law, `count` smooth displacements, and a layer along the edges. Collective."""
    samples = sampled(data, {job: case.misfit.positions for job, case in data.cases.items()}, 1, 2000)
    sources = []
    for k in range(len(data.problem.experiments)):
        job = max(
            (n for n, item in enumerate(data.problem.jobs) if item.experiment == k),
            key=lambda n: len(samples[n]),
        )
        with data.groups.working():
            shapes = (
                _shapes(data, k, samples[job][:, 2:], spacing(data, job), count) if k in data.models else {}
            )
        units, law = _sizes(data, k), other_law(data, k)
        for degree, trend in enumerate(_trends(data, list(units))):
            sizes, suffix = {job: trend[job] * size for job, size in units.items()}, f" {k}" + "'" * degree
            for name in (*(f"band {band}" for band in range(len(BANDS) - 1 - (degree > 0))), "layer"):
                modes = functools.partial(_displacements, shapes.get(name, np.empty((0, 0))), sizes)
                sources.append(_shared(data, k, name + suffix, modes, variance, _LARGEST))
        sources.append(replace(law, name=f"law {k}", variance=_LARGEST_LAW, largest=_LARGEST_LAW))
        # Another law may also agree at small strains, and part from this one as the load grows.
        loads = {job: abs(data.problem.jobs[job].measurement.load_factor) for job in units}
        if len(set(loads.values())) > 1:
            growing = {
                job: (0, own * loads[job] / max(loads.values())) for job, (_, own) in law.modes.items()
            }
            sources.append(replace(sources[-1], name=f"law {k}'", modes=growing))
    return [source for source in sources if source.size]


def largest_mode(variances: Mapping[str, float]) -> float:
    """The largest standard deviation among the discrepancy's sources, over the displacement."""
    return max((v for name, v in variances.items() if name.startswith(("band", "layer"))), default=0.0) ** 0.5


def other_law(data: DataTerm, experiment: int) -> Source:
    """Other proportions between an experiment's stresses, with a flat prior. Collective."""
    return _shared(data, experiment, "law", lambda _, case: _law_modes(case), 1e6)


def _shared(
    data: DataTerm,
    experiment: int,
    name: str,
    modes: Modes,
    variance: float = 1.0,
    largest: float = 0.0,
) -> Source:
    """Variables that all load levels of an experiment have in common."""
    jobs = data.problem.jobs
    with data.groups.working():
        own = {
            job: (0, modes(job, case))
            for job, case in data.cases.items()
            if jobs[job].experiment == experiment
        }
    size = max(data.groups.world.allgather(max((item.shape[1] for _, item in own.values()), default=0)))
    return Source(name, size, own, variance, largest)


def _separate(
    data: DataTerm, name: str, modes: Modes, variance: float | None, largest: float = 0.0
) -> Source:
    """Variables of which each load level has its own."""
    with data.groups.working():
        own = {job: modes(job, case) for job, case in data.cases.items()}
    starts = np.cumsum([0, *data.groups.collect(lambda job: own[job].shape[1])])
    return Source(name, int(starts[-1]), {job: (starts[job], own[job]) for job in own}, variance, largest)


def _of_reactions(case: LoadCase, changes: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros((case.model.size, changes.shape[1])), changes])


def _load_cell(std: float, job: int, case: LoadCase) -> np.ndarray:
    return std * (_of_reactions(case, case.observation[case.model.size :, None]) + case.preload_mode())


def _prestretch(job: int, case: LoadCase) -> np.ndarray:
    """What a strip's preload does to the displacements, which is slight and hangs on the grips' model.

    Left free, it keeps the displacements from outvoting the measured forces on the size of the moduli.
    """
    if np.ndim(mode := case.preload_mode()) == 0:
        return np.empty((len(case.observation), 0))
    return mode * (np.arange(len(case.observation)) < case.model.size)[:, None]


def _gauges(job: int, case: LoadCase) -> np.ndarray:
    return np.hstack(
        [load.relative_std * _of_loads(case, [load]) for load in case.model.loads if load.relative_std]
    )


def _of_loads(case: LoadCase, loads: list) -> np.ndarray:
    """The mode of doubling some loads."""
    model, more = case.model, case.model.with_loads([*case.model.loads, *loads])
    return case.respond_to(lambda *state: (more.assemble(*state) - model.assemble(*state))[:, None])


def _shapes(
    data: DataTerm, experiment: int, points: np.ndarray, step: float, count: int
) -> dict[str, np.ndarray]:
    """The scalar modes of each band and of the layer, at this rank's own control points."""
    space = data.models[experiment].space
    X, border = space.bezier.points[space.layout.owned], Border.of(space, space.surface.edges)
    modes, wave_number = smooth_modes(points, BANDS[-1], X)[:, :count], 1 + np.sqrt(np.arange(BANDS[-1]))
    shapes = {
        f"band {band}": modes[:, a:b] * wave_number[a] / wave_number[: modes.shape[1]][a:b]
        for band, (a, b) in enumerate(itertools.pairwise(BANDS))
    }
    if not len(border.x):
        return shapes | {"layer": modes[:, :0]}
    distance, nearest = border.nearest(X)
    along = (
        smooth_modes(border.x, _LAYER_MODES, border.x)[nearest]
        * np.exp(-distance / (_LAYER_DEPTH * step))[:, None]
    )
    return shapes | {"layer": along / (1 + np.arange(along.shape[1]) / 4)}


def _sizes(data: DataTerm, experiment: int) -> dict[int, np.ndarray]:
    """Each job's unit of discrepancy: its displacement, shared among the components as the noise is."""

    def moments(job: int) -> np.ndarray:
        misfit, sums = data.cases[job].misfit, np.zeros((2, 3))
        computed = misfit.residuals() + misfit.cloud.data
        for i, (u, w) in enumerate(zip(*np.broadcast_arrays(computed.T, misfit.weights.T), strict=True)):
            sums[:, i] = u**2 @ (w > 0), w.sum()
        if not data.cases[job].measurement.tracked:  # the normal may point anywhere
            sums[:] = sums[:, :1] / [[3], [1]]
        return total(data.groups.comm, sums) / misfit.cloud.count

    own = {
        job: item
        for job, item in enumerate(data.groups.collect(moments))
        if data.problem.jobs[job].experiment == experiment
    }
    squares, weights = np.sum(list(own.values()), axis=0)
    moves = squares > 1e-16 * squares.sum()  # else it is held, or not measured
    moves[1:] &= any(data.problem.jobs[job].measurement.tracked for job in own)  # scans have one direction
    noise = np.divide(1, np.sqrt(weights), out=np.zeros(3), where=moves)
    return {job: np.sqrt(item[0].sum()) * noise / (np.linalg.norm(noise) or 1.0) for job, item in own.items()}


def _trends(data: DataTerm, jobs: list[int]) -> list[dict[int, float]]:
    """The values, at some jobs, of a few polynomials in the load that are orthogonal over them."""
    loads = np.array([data.problem.jobs[job].measurement.load_factor for job in jobs])
    powers = np.vander(loads / (abs(loads).max() or 1.0), min(len(set(loads)), _TRENDS), increasing=True)
    return [dict(zip(jobs, row, strict=True)) for row in np.linalg.qr(powers)[0].T * np.sqrt(len(jobs))]


def _displacements(
    shapes: np.ndarray, all_sizes: dict[int, np.ndarray], job: int, case: LoadCase
) -> np.ndarray:
    sizes, moves = all_sizes[job], np.any(list(all_sizes.values()), axis=0)
    modes = np.kron(shapes, np.eye(3)[:, moves] * sizes[:, None]) if moves.any() else shapes[:0, :0]
    if not case.measurement.tracked and modes.size:  # a scan sees only their part along the normal
        space = case.model.space
        n = normals(space.surface, space.bezier.greville[space.layout.owned])[:, :, None]
        vectors = modes.reshape(len(n), 3, -1)
        along = (n * vectors).sum(axis=1, keepdims=True) if moves[1:].any() else vectors[:, :1]
        modes = (n * along).reshape(modes.shape)
    return np.pad(modes, [(0, len(case.observation) - len(modes)), (0, 0)])


def _law_modes(case: LoadCase) -> np.ndarray:
    """The modes of adding one component of the stress to another, which changes the law's proportions.

    Each is made to do no work, for a change of the law's overall stiffness is the unknowns' business.
    """
    model = case.model

    def stresses(strain: np.ndarray, stress: np.ndarray, dA: np.ndarray) -> Iterator[np.ndarray]:
        work = total(model.comm, dA @ np.sum(stress * strain, axis=1))
        for i, j in itertools.product(range(3), repeat=2):
            change = np.zeros_like(stress)
            change[:, [i, 3 + i]] = stress[:, [j, 3 + j]] * _MANDEL[j] / _MANDEL[i]
            yield change - stress * total(model.comm, dA @ np.sum(change * strain, axis=1)) / (work or 1.0)

    return case.respond_to(lambda u, _: model.stress_forces(u, stresses))


def _edge_modes(data: DataTerm, job: int, case: LoadCase) -> np.ndarray:
    """The modes of moving, and turning, the supports that follow the measurement."""
    model, space, step = case.model, case.model.space, spacing(data, job)
    weights = case.misfit.weight_sums()
    # The noise of one point, if the residuals' variance is 1.
    noise = np.sqrt(
        np.divide(case.misfit.cloud.count * data.data_norm, weights, out=0 * weights, where=weights > 0)
    )
    sizes, X = (
        _EDGE_ERROR * np.pad(noise, (0, 3 - len(noise)), "edge" if len(noise) == 1 else "constant"),
        space.bezier.points,
    )
    each = min(_EDGE_MODES, max(1, _ALL_EDGE_MODES // (16 * len(data.problem.jobs))))
    forces, of_ties, moves, unit = [], [], [], 1e-7 * space.surface.diagonal / (sizes.max() or 1.0)
    for support, edges in case.measured_edges if case.load_change else []:
        border = Border.of(space, edges)
        distance, nearest = border.nearest(X)
        along = smooth_modes(border.x, each * len(edges), border.x)[nearest]
        directions = [np.eye(3)[axis] * sizes[axis] for axis in support._axes if sizes[axis]]
        if isinstance(support, Clamped):
            directions.append(border.normal[nearest] * sizes.max() * (distance / (2 * step))[:, None])
        for direction, shape in itertools.product(directions, along.T):
            delta = unit * direction * (shape * (distance <= 9 * border.gap))[:, None]
            forces.append(_spring_forces(case, delta[space.layout.local]))
            move, ties, u = delta[space.layout.owned].ravel(), model.restraints.tie_force, case.state.u
            of_ties.append(
                ties(u - move / 2, case.state.load_factor) - ties(u + move / 2, case.state.load_factor)
            )
            moves.append(move / unit)
    if not forces:
        return np.empty((len(case.observation), 0))
    modes = case.respond(np.transpose(forces) / unit, np.transpose(moves))
    modes[model.size :] -= total(model.comm, case.reaction_weights @ np.transpose(of_ties)) / unit
    return modes


def _spring_forces(case: LoadCase, delta: np.ndarray) -> np.ndarray:
    """The change of the springs' force if their ends move by a small `delta`: as if the shell moved back."""
    layout, terms = case.model.space.layout, case.model.restraints.terms
    u, forces = layout.with_ghosts(case.state.u), np.zeros((2, delta.size))
    for force, sign in zip(forces, (-0.5, 0.5), strict=True):
        for term in terms:
            term.add_force(force, u + sign * delta, case.state.load_factor)
    return layout.summed((forces[0] - forces[1]).reshape(-1, 3))
