"""What the residuals say about the measurement's errors.

Three things are estimated, none of which depends on the number of ranks:

- The variance of each component, σ² = a + b u_i² + c |u|², by maximum likelihood on a sample of the points.
- The white part of the residual, from differences between neighbours, which a smooth misfit hardly enters.
- How much the residual fails to average out, from its sums over blocks of growing size. For correlated
  noise the factor over white noise levels off; for a wrong model it keeps growing.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from dolfinx_klshell.inverse.least_squares.data_term import Fit

_SAMPLE = 20_000  # points of each measurement
_FLOOR = 0.02  # of the mean variance: below it, the model's own errors would steer the fit
_OUTLIER = 3.5  # standard deviations, at which the robust loss halves a weight
_EXACT = 1e-6  # of the displacement: no measurement is that good, so a smaller residual is no noise
_LONGEST_CORRELATION = 30.0  # in points: DIC subsets overlap no more


@dataclass(frozen=True)
class Noise:
    """The residuals' statistics, in the objective's scale.

    Attributes:
        variance: That of one weighted residual.
        white: The part of it that is independent between neighbours.
        inflation: How many times the variance of a local mean exceeds that for independent errors.
        is_structured: Whether the inflation still grows at the largest scale.
        relative: The residuals' norm over the displacements'.
        spare: How many measured values are left once the unknowns and rigid motions have taken theirs.
    """

    variance: float
    white: float
    inflation: float
    is_structured: bool
    relative: float
    spare: float

    @property
    def effective(self) -> float:
        """The variance of independent errors that would disturb the fit as much."""
        return self.variance * self.inflation

    @property
    def random(self) -> float:
        """`effective`, as far as noise can explain it. Smoothing does not cure a model's errors."""
        if self.relative < _EXACT:
            return 0.0
        return min(self.effective, max(_LONGEST_CORRELATION * self.white, self.variance))


def sampled(fit: Fit, columns: dict[int, np.ndarray], together: int = 16) -> list[np.ndarray]:
    """For each job, the rows [u, v, columns] of about `_SAMPLE` of its points. Collective.

    They are chosen and ordered by position alone, in tiles of about `together` neighbours.
    """

    def gather(job: int) -> np.ndarray:
        level = fit.levels[job]
        cloud, patches = level.misfit.cloud, len(level.model.space.surface.patches)
        i, j = np.floor(cloud.uv * np.sqrt(cloud.count / (together * patches))).T
        chosen = (
            i * 0.7548776662466927 + j * 0.5698402909980532
        ) % 1 < _SAMPLE / cloud.count  # evenly spread
        rows = np.concatenate(level.model.comm.allgather(np.hstack([cloud.uv[chosen], columns[job][chosen]])))
        return rows[np.argsort(_z_order(rows[:, :2]), kind="stable")]

    return fit.groups.collect(gather)


def _z_order(uv: np.ndarray) -> np.ndarray:
    """A key along which most successive points are neighbours."""
    bits = (uv * 2**16).astype(np.uint64)
    for shift, mask in ((16, 0x0000FFFF0000FFFF), (8, 0x00FF00FF00FF00FF), (4, 0x0F0F0F0F0F0F0F0F),
                        (2, 0x3333333333333333), (1, 0x5555555555555555)):  # fmt: skip
        bits = (bits | bits << np.uint64(shift)) & np.uint64(mask)
    return bits[:, 0] | bits[:, 1] << np.uint64(1)


def weights(fit: Fit, by_variance: bool, robust: bool) -> dict[int, np.ndarray]:
    """Factors on the weights of this group's jobs, from the residuals. Collective.

    Args:
        fit: A fit near its optimum.
        by_variance: Weigh each value by the inverse of its estimated variance.
        robust: Take the weight from outliers.
    """
    squares, signals = {}, {}
    for job, level in fit.levels.items():
        residuals = level.misfit.residuals()
        # The computed displacement stands in for the true one; the measured one would bias the weights.
        squares[job], signals[job] = (
            level.misfit.cloud.factors * residuals**2,
            (residuals + level.misfit.cloud.data) ** 2,
        )
    samples = sampled(fit, {job: np.hstack([squares[job], signals[job]]) for job in fit.levels})

    # Measurements of one experiment, with the same components, come from the same cameras.
    kinds = [(job.experiment, job.cloud.data.shape[1]) for job in fit.setting.jobs]
    factors = {}
    for kind in set(kinds[job] for job in fit.levels):
        rows = np.concatenate([sample for sample, other in zip(samples, kinds, strict=True) if other == kind])
        law = _VarianceLaw(rows[:, 2 : 2 + kind[1]], rows[:, 2 + kind[1] :], robust)
        for job in (job for job in fit.levels if kinds[job] == kind):
            variance = law.variance(signals[job])
            factors[job] = 1 / variance if by_variance else np.ones_like(variance)
            if robust:
                factors[job] /= 1 + (squares[job] / (_OUTLIER**2 * variance)) ** 2
    return factors


def weights_without_gross_errors(fit: Fit) -> dict[int, np.ndarray]:
    """Before there is a fit: no weight for points far outside the data's range. Collective."""
    samples = sampled(fit, {job: level.misfit.cloud.data for job, level in fit.levels.items()})
    factors = {}
    for job, level in fit.levels.items():
        middle = np.median(samples[job][:, 2:], axis=0)
        reach = 5 * np.quantile(np.linalg.norm(samples[job][:, 2:] - middle, axis=1), 0.9) or np.inf
        factors[job] = 1.0 * (
            np.linalg.norm(level.misfit.cloud.data - middle, axis=1, keepdims=True) <= reach
        )
    return factors


class _VarianceLaw:
    """σ² = a + b u_i² + c |u|² for each component, fitted to squared residuals (points, components)."""

    def __init__(self, squares: np.ndarray, signals: np.ndarray, robust: bool) -> None:
        typical = 2.2 * np.median(squares, axis=0) if robust else squares.mean(axis=0)
        self._laws = np.outer(typical, [1.0, 0.0, 0.0])
        self._floor = _FLOOR * typical.mean() + _EXACT**2 * signals.mean() or 1.0
        for _ in range(8):
            variance = self.variance(signals)
            for i, law in enumerate(self._laws):
                kept = squares[:, i] < 16 * variance[:, i] if robust else slice(None)
                terms = np.stack([np.ones(len(signals)), signals[:, i], signals.sum(axis=1)]) / variance[:, i]
                law[:] = _nonnegative_fit(terms[:, kept], (squares[:, i] / variance[:, i])[kept])
            self._floor = _FLOOR * self._plain(signals).mean() + _EXACT**2 * signals.mean() or 1.0

    def _plain(self, signals: np.ndarray) -> np.ndarray:
        a, b, c = self._laws.T
        return a + b * signals + np.outer(signals @ np.ones(len(c)), c)

    def variance(self, signals: np.ndarray) -> np.ndarray:
        return self._plain(signals) + self._floor


def _nonnegative_fit(terms: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares with three coefficients ≥ 0, by trying each set of nonzero ones."""
    gram, moments, best = terms @ terms.T, terms @ target, np.zeros(3)
    sizes = np.sqrt(gram.diagonal()) + np.finfo(float).tiny
    gram, moments = gram / sizes / sizes[:, None], moments / sizes
    for chosen in map(list, itertools.chain(*(itertools.combinations(range(3), k) for k in (1, 2, 3)))):
        trial = np.zeros(3)
        trial[chosen] = np.linalg.lstsq(gram[np.ix_(chosen, chosen)], moments[chosen], rcond=1e-10)[0]
        if trial.min() >= 0 and trial @ moments > best @ moments * (1 + 1e-12):
            best = trial
    return best / sizes


def analyze(fit: Fit, fitted: float, step: np.ndarray | None = None) -> Noise:
    """The statistics of the residuals of a fit with `fitted` degrees of freedom. Collective.

    With a `step` of the design, they are those of the residuals after it.
    """
    jobs = fit.setting.jobs
    patches = max(len(surface.patches) for surface in fit.surfaces)
    side = 2 ** int(np.clip(np.log2(max(job.cloud.count for job in jobs) / (4 * patches)) // 2, 0, 7))

    # Per experiment, block and component: Σ w r, Σ (w r)² and the number of values.
    sums, own, scores = np.zeros((len(fit.surfaces), 3, patches * side * side, 3)), [], {}
    overall = np.zeros(3)
    for job, level in fit.levels.items():
        misfit, comm = level.misfit, level.model.comm
        residuals = misfit.residuals() if step is None else level.residuals_after(step)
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
        sums[jobs[job].experiment] += fit.groups.once(part)
        own.append(part)
    sums = fit.groups.sum(sums)
    (_, squares, count), (scatter, signal, misfit_norm) = sums.sum(axis=(0, 2, 3)), fit.groups.sum(overall)
    spare = float((count or fit.setting.values) - fitted - fit.setting.rigid_freedoms)
    if not (squares > 0 and signal > 0):
        return Noise(0.0, 0.0, 1.0, False, float(np.sqrt(misfit_norm / fit.data_norm)), spare)
    variance = scatter / signal / fit.data_norm / max(1 - fitted / count, 0.05)

    # Errors may repeat from level to level, so blocks are taken per level and over all of an experiment's.
    apart = fit.groups.sum(fit.groups.once(_block_moments(np.array(own), side)))
    inflations = [
        _inflation(moments, squares, count, fitted) for moments in (apart, _block_moments(sums, side))
    ]
    inflation, is_structured = max(inflations)
    return Noise(
        variance,
        variance * _whiteness(sampled(fit, scores)),
        inflation,
        is_structured,
        float(np.sqrt(misfit_norm / fit.data_norm)),
        spare,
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
