"""The noise of a loaded reference image, which is common to all load levels.

A displacement is the difference of two measured positions, so every level carries the same error of the
reference, and more levels do not average it out. Only its smooth part can move the material. That part
becomes nuisance variables, which is generalized least squares on the modes that matter.
"""

import numpy as np

from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.inverse.data.projected_points import normals
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.nuisance import Source
from dolfinx_klshell.inverse.noise.correlation import shared_between
from dolfinx_klshell.inverse.noise.modes import smooth_modes
from dolfinx_klshell.inverse.noise.sampling import sampled

_MODES = 100  # for each component
_LARGEST_SHARE = 0.9


def common_share(data: DataTerm) -> float:
    """The share of the noise's variance that the tracked levels of loaded references have in common."""
    return min(shared_between(data, list(_levels(data, tracked=True).values())), _LARGEST_SHARE)


def sources(data: DataTerm, share: float) -> list[Source]:
    """A source for each experiment with a loaded reference. `share` is that of `common_share`. Collective.

    Scans cannot show what they have in common, so their reference is taken to be as noisy as one of them.
    """
    listed = []
    for tracked, ratio in (True, share / (1 - share)), (False, 1.0):
        for k, jobs in _levels(data, tracked).items() if ratio else ():
            places = sampled(data, {job: case.misfit.positions for job, case in data.cases.items()})
            points = max((places[job][:, 2:] for job in jobs), key=len)
            sizes, own = np.sqrt(ratio * _variances(data, jobs)), {}
            with data.groups.working():
                if mine := [job for job in jobs if job in data.cases]:
                    space = data.models[k].space
                    count = min(_MODES, len(space.bezier.points) // 3)  # more would alias on the mesh
                    shapes = smooth_modes(points, count, space.bezier.points[space.layout.owned])
                    modes = _vectors(space, shapes, sizes, tracked)
                    for job in mine:
                        own[job] = 0, np.pad(modes, [(0, len(data.cases[job].measured_reactions)), (0, 0)])
            size = max(data.groups.world.allgather(max((m.shape[1] for _, m in own.values()), default=0)))
            listed.append(Source(f"reference {'image' if tracked else 'scan'} {k}", size, own, None))
    return [source for source in listed if source.size]


def _levels(data: DataTerm, tracked: bool) -> dict[int, list[int]]:
    """The jobs of one kind in each experiment with a loaded reference."""
    problem, groups = data.problem, dict[int, list[int]]()
    for number, job in enumerate(problem.jobs):
        shell = problem.experiments[job.experiment].problem
        if job.measurement.tracked == tracked and shell.reference_load_factor:
            groups.setdefault(job.experiment, []).append(number)
    return groups


def _variances(data: DataTerm, jobs: list[int]) -> np.ndarray:
    """For each component, the variance of its mean over a level's points, if the residuals' is 1."""

    def weight(job: int) -> np.ndarray:
        sums = data.cases[job].misfit.weight_sums()
        return np.pad(sums, (0, 3 - len(sums)))

    weights = np.array(data.groups.collect(weight))[jobs].max(axis=0)
    return np.divide(data.data_norm, weights, out=np.zeros(3), where=weights > 0)


def _vectors(space: ShellSpace, shapes: np.ndarray, sizes: np.ndarray, tracked: bool) -> np.ndarray:
    """Modes (owned dofs, ·) from scalar ones: along each measured axis, or for scans along the normal."""
    if tracked:
        return np.kron(shapes, np.diag(sizes)[:, sizes > 0])
    normal = sizes[0] * normals(space.surface, space.bezier.greville[space.layout.owned])
    return (normal[:, :, None] * shapes[:, None]).reshape(3 * len(shapes), shapes.shape[1])
