"""The size of the residuals, and how far they are correlated. Neither depends on the number of ranks.

The white part comes from differences between neighbours, which a smooth misfit hardly enters. How much the
residual fails to average out comes from its sums over blocks of growing size. For correlated noise the factor
over white noise levels off; for a wrong model it keeps growing.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.noise.sampling import sampled

ROUNDING = 1e-6  # of the displacement: no measurement is that good, so a smaller residual is no noise
_FEWEST_PAIRS = 50
_LONGEST_CORRELATION = 30.0  # in points: DIC subsets overlap no more


@dataclass(frozen=True)
class Noise:
    """The residuals' statistics, in the objective's scale.

    Attributes:
        variance: That of one weighted residual.
        white: The part of it that is independent between neighbours.
        inflation: How many times the variance of a local mean exceeds that for independent errors.
        is_structured: Whether the inflation still grows at the largest scale.
        has_pattern: Whether, at any scale, more is left than independent errors would give without a fit.
        relative: The residuals' norm over the displacements'.
        common: The share of `variance` that a reference image gives all levels, as nuisance variables.
        spare: How many measured values are left once the unknowns and rigid motions have taken theirs.
    """

    variance: float
    white: float
    inflation: float
    is_structured: bool
    has_pattern: bool
    relative: float
    spare: float
    common: float = 0.0

    @property
    def smooth(self) -> float:
        """The part of `relative` that is not white."""
        return self.relative * float(np.sqrt(1 - self.white / (self.variance or 1.0)))

    @property
    def effective(self) -> float:
        """The variance of independent errors that would disturb the fit as much."""
        return self.variance * (1 - self.common) * self.inflation

    @property
    def random(self) -> float:
        """`effective`, as far as noise can explain it. Smoothing does not cure a model's errors."""
        if self.relative < ROUNDING:
            return 0.0
        return min(self.effective, max(_LONGEST_CORRELATION * self.white, self.variance))


def analyze(data: DataTerm, fitted: float, step: np.ndarray | None = None, common: float = 0.0) -> Noise:
    """The statistics of the residuals of a fit with `fitted` degrees of freedom. Collective.

    With a joint `step`, they are those of the residuals after it. For `common`, see `Noise`.
    """
    jobs = data.problem.jobs
    patches = max(len(surface.patches) for surface in data.surfaces)
    side = 2 ** int(np.clip(np.log2(max(job.cloud.count for job in jobs) / (4 * patches)) // 2, 0, 7))

    # Per experiment, block and component: Σ w r, Σ (w r)² and the number of values.
    sums, own, scores = np.zeros((len(data.surfaces), 3, patches * side * side, 3)), [], {}
    overall, all_residuals = np.zeros(3), data.residuals(step)
    for job, case in data.cases.items():
        misfit, comm = case.misfit, case.model.comm
        residuals = all_residuals[job]
        scores[job], signal = misfit.weights * residuals, (residuals + misfit.cloud.data) ** 2
        # A value moves the fit about as much as the material moves it, which is in proportion to its size.
        terms = (scores[job] ** 2, signal), (misfit.weights, signal), (scores[job], residuals)
        overall += [np.sum(a * b) for a, b in terms]
        patch, u = np.divmod(misfit.cloud.uv[:, 0], 2.0)
        i, j = (np.clip((t * side).astype(int), 0, side - 1) for t in (u, misfit.cloud.uv[:, 1]))
        block, part = (patch.astype(int) * side + i) * side + j, np.zeros(sums.shape[1:])
        for c, (score, weight) in enumerate(
            zip(*np.broadcast_arrays(scores[job].T, misfit.weights.T), strict=True)
        ):
            for k, values in enumerate((score, score**2, weight > 0)):
                part[k, :, c] = np.bincount(block, values, len(part[k]))
        part = comm.allreduce(part)
        part *= part[1].sum(axis=0) > 1e-16 * part[1].sum()  # a component that is zero in data and model
        sums[jobs[job].experiment] += data.groups.once(part)
        own.append(part)
    sums = data.groups.sum(sums)
    (_, squares, count), (scatter, signal, misfit_norm) = sums.sum(axis=(0, 2, 3)), data.groups.sum(overall)
    spare = float((count or data.problem.values) - fitted - data.problem.rigid_freedoms)
    if not (squares > 0 and signal > 0):
        return Noise(0.0, 0.0, 1.0, False, False, float(np.sqrt(misfit_norm / data.data_norm)), spare)
    variance = scatter / signal / data.data_norm / max(1 - fitted / count, 0.05)

    # Errors may repeat from level to level, so blocks are taken per level and over all of an experiment's.
    apart = data.groups.sum(data.groups.once(_block_moments(np.array(own), side)))
    repeated = 1 + common * (len(jobs) / len(data.surfaces) - 1)  # what the reference image explains of that
    both = apart, _block_moments(sums, side) / [repeated, 1, 1]
    inflation, is_structured = max(_inflation(moments, squares, count, fitted) for moments in both)
    if not common:  # the finest noise may repeat too, and a fine field hides that from the blocks
        groups = [
            [n for n, job in enumerate(jobs) if job.experiment == k and job.measurement.tracked]
            for k in range(len(data.surfaces))
        ]
        repeated = 1 + shared_between(data, groups) * (len(jobs) / len(groups) - 1)
        inflation = max(inflation, repeated * _inflation(apart, squares, count, fitted)[0])
    return Noise(
        variance,
        variance * _whiteness(sampled(data, scores)),
        inflation,
        is_structured,
        # With no allowance for what the fit has taken out, the largest blocks can be judged too.
        any(_inflation(moments, squares, count, 0.0)[0] > 1 for moments in both),
        float(np.sqrt(misfit_norm / data.data_norm)),
        spare,
        common,
    )


def _block_moments(sums: np.ndarray, side: int) -> np.ndarray:
    """For each block size: Σ over blocks of (Σ w r)² and of (Σ (w r)²)², and the number of blocks."""
    sums, moments = sums.reshape(len(sums), 3, -1, side, side, 3), []
    while True:
        moments.append([np.sum(sums[:, 0] ** 2), np.sum(sums[:, 1] ** 2), np.count_nonzero(sums[:, 2])])
        if (side := side // 2) == 0:
            return np.array(moments)
        sums = sums.reshape(len(sums), 3, -1, side, 2, side, 2, 3).sum(axis=(4, 6))


def _inflation(moments: np.ndarray, squares: float, count: float, fitted: float) -> tuple[float, bool]:
    """The largest factor that is more than chance, and whether it is still growing."""
    pooled, fourth, blocks = moments[moments[:, 2] >= max(30, 2.5 * fitted)].T
    factors = pooled / squares * (1 - fitted / count) / (1 - fitted / blocks)
    significant = factors > 1 + 4 * np.sqrt(2 * fourth) / squares / (1 - fitted / blocks)
    growing = (
        len(blocks) > 1 and significant[-1] and factors[-1] / factors[-2] > np.sqrt(blocks[-2] / blocks[-1])
    )
    return float(factors[significant].max(initial=1.0)), bool(growing and factors[-1] > 3)


def _whiteness(samples: list[np.ndarray]) -> float:
    """One minus the correlation between nearest neighbours."""
    differences = squares = 0.0
    for rows in (rows for rows in samples if len(rows) > 1):
        gaps = np.linalg.norm(np.diff(rows[:, :2], axis=0), axis=1)
        near = gaps <= 1.001 * np.median(gaps)
        first, second = rows[:-1][near, 2:], rows[1:][near, 2:]
        differences, squares = (
            differences + np.sum((first - second) ** 2),
            squares + np.sum(first**2 + second**2),
        )
    return min(differences / squares, 1.0) if squares else 1.0


def shared_between(data: DataTerm, groups: list[list[int]]) -> float:
    """The share of the noise's variance that each group's jobs have in common; 0 unless it is beyond chance.

    It is the correlation, from level to level, of differences between neighbouring residuals, which a smooth
    misfit hardly enters. Collective.
    """
    if max(map(len, groups), default=0) < 2:
        return 0.0
    scaled = {job: np.sqrt(data.cases[job].misfit.weights) * r for job, r in data.residuals().items()}
    samples, products, pairs = sampled(data, scaled), np.zeros((2, 2)), 0
    for jobs in groups:
        for first, second in itertools.pairwise(samples[job] for job in jobs):
            keys = [rows[:, :2].round(6) @ [1, 1j] for rows in (first, second)]
            _, i, j = np.intersect1d(keys[0], keys[1], return_indices=True)
            order, width = np.argsort(i), min(first.shape[1], second.shape[1])
            both = np.diff([first[i[order], 2:width], second[j[order], 2:width]], axis=1)
            products, pairs = products + np.einsum("apc,bpc->ab", both, both), pairs + both.shape[1]
    if pairs < _FEWEST_PAIRS or not products.diagonal().all():
        return 0.0
    share = products[0, 1] / np.sqrt(products.diagonal().prod())
    return float(share) if share > 4 / np.sqrt(pairs) else 0.0
