"""The weight of each measured value, from the residuals.

The variance of each component is σ² = a + b u_i² + c |u|², by maximum likelihood on a sample of the points.
Along each edge, the outer rows of points may have a multiple of it: their subsets reach beyond the specimen.
"""

from weakref import WeakKeyDictionary

import numpy as np

from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.noise.correlation import ROUNDING
from dolfinx_klshell.inverse.noise.sampling import Border, sampled, spacing

_FLOOR = 0.02  # of the mean variance: below it, the model's own errors would steer the fit
_OUTLIER = 3.5  # standard deviations, at which the robust loss halves a weight
_MEAN_OVER_MEDIAN = 2.2  # of the square of a normal variable
_ROWS = np.array([0.6, 1.6])  # the depths of the two outer rows, in spacings of the points
_SAMPLE = 30_000  # points of all measurements
_SUBSETS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]])
_rows: WeakKeyDictionary[DataTerm, dict[int, np.ndarray]] = WeakKeyDictionary()


def estimated(data: DataTerm, by_variance: bool, robust: bool) -> dict[int, np.ndarray]:
    """Factors on the weights of this group's jobs. Collective.

    Args:
        data: A data term near its optimum.
        by_variance: Weigh each value by the inverse of its estimated variance.
        robust: Take the weight from outliers.
    """
    if data not in _rows:
        _rows[data] = _outer_rows(data)
    rows = _rows[data]
    squares, signals, columns = {}, {}, {}
    for job, residuals in data.residuals().items():
        cloud = data.cases[job].misfit.cloud
        # The computed displacement stands in for the true one; the measured one would bias the weights.
        squares[job], signals[job] = cloud.factors * residuals**2, (residuals + cloud.data) ** 2
        columns[job] = np.column_stack(
            [rows[job], np.where(cloud.factors > 0, squares[job], np.nan), signals[job]]
        )
    samples = sampled(data, columns, count=max(_SAMPLE // len(data.problem.jobs), 2000))

    # Measurements of one experiment, with the same components, come from the same cameras.
    kinds = [(job.experiment, job.cloud.data.shape[1]) for job in data.problem.jobs]
    factors = {}
    for kind in {kinds[job] for job in data.cases}:
        table = np.concatenate(
            [sample for sample, other in zip(samples, kinds, strict=True) if other == kind]
        )
        # A point or a component without weight tells nothing.
        table = np.nan_to_num(table[~np.isnan(table[:, 3 : 3 + kind[1]]).all(axis=1)])
        row, (square, signal) = table[:, 2].astype(int), np.hsplit(table[:, 3:], 2)
        law = _VarianceLaw(square, signal, robust)
        if worse := _worse_rows(row, square / law.variance(signal)):
            law = _VarianceLaw(square / _factors(worse, row, kind[1]), signal, robust)
            worse = _worse_rows(row, square / law.variance(signal))
        for job in (job for job in data.cases if kinds[job] == kind):
            variance = law.variance(signals[job]) * _factors(worse, rows[job], kind[1])
            factors[job] = 1 / variance if by_variance else np.ones_like(variance)
            if robust:
                factors[job] /= 1 + (squares[job] / (_OUTLIER**2 * variance)) ** 2
    return factors


def _outer_rows(data: DataTerm) -> dict[int, np.ndarray]:
    """For each point, a number for its edge and row; −1 for the interior."""
    rows = {}
    with data.groups.working():
        borders = {k: Border.of(model.space, model.space.surface.edges) for k, model in data.models.items()}
        for job, case in data.cases.items():
            border, depths = borders[data.problem.jobs[job].experiment], _ROWS * spacing(data, job)
            rows[job] = np.full(len(case.misfit.cloud.uv), -1)
            if len(border.x):
                distance, nearest = border.nearest(case.misfit.positions, depths[-1])
                row = np.searchsorted(depths, distance)
                rows[job] = np.where(row < len(depths), len(depths) * border.edge[nearest] + row, -1)
    return rows


def _worse_rows(row: np.ndarray, ratios: np.ndarray) -> dict[int, np.ndarray]:
    """The factor on each component's variance, for the rows in which it exceeds chance."""
    worse = {}
    for number, count in zip(*np.unique(row[row >= 0], return_counts=True), strict=True):
        factor = _MEAN_OVER_MEDIAN * np.median(ratios[row == number], axis=0)
        # Three standard deviations of the median's logarithm.
        if (is_worse := factor > np.exp(7 / np.sqrt(count))).any():
            worse[int(number)] = np.where(is_worse, factor, 1.0)
    return worse


def _factors(worse: dict[int, np.ndarray], row: np.ndarray, components: int) -> np.ndarray:
    factors = np.ones((len(row), components))
    for number, factor in worse.items():
        factors[row == number] = factor
    return factors


def without_gross_errors(data: DataTerm) -> dict[int, np.ndarray]:
    """Before there is a fit: no weight for points far outside the data's range. Collective."""
    samples = sampled(data, {job: case.misfit.cloud.data for job, case in data.cases.items()})
    factors = {}
    for job, case in data.cases.items():
        middle = np.median(samples[job][:, 2:], axis=0)
        reach = 5 * np.quantile(np.linalg.norm(samples[job][:, 2:] - middle, axis=1), 0.9) or np.inf
        factors[job] = 1.0 * (np.linalg.norm(case.misfit.cloud.data - middle, axis=1, keepdims=True) <= reach)
    return factors


class _VarianceLaw:
    """σ² = a + b u_i² + c |u|² for each component, fitted to squared residuals (points, components)."""

    def __init__(self, squares: np.ndarray, signals: np.ndarray, robust: bool) -> None:
        typical = _MEAN_OVER_MEDIAN * np.median(squares, axis=0) if robust else squares.mean(axis=0)
        self._laws = np.outer(typical, [1.0, 0.0, 0.0])
        rounding, mean_signal = ROUNDING**2 * signals.mean(), signals.mean(axis=0)
        self._floor = _FLOOR * typical.mean() + rounding or 1.0
        ones, lengths = np.ones(len(signals)), signals.sum(axis=1)
        components = [
            (np.stack([ones, signal, lengths]), square.copy())
            for signal, square in zip(signals.T, squares.T, strict=True)
        ]
        for _ in range(8):
            for law, (terms, square) in zip(self._laws, components, strict=True):
                variance = law @ terms + self._floor
                weight = (square < 16 * variance if robust else 1.0) / variance
                law[:] = _nonnegative_fit(terms * weight, square * weight)
            self._floor = _FLOOR * self._plain(mean_signal).mean() + rounding or 1.0

    def _plain(self, signals: np.ndarray) -> np.ndarray:
        a, b, c = self._laws.T
        return a + b * signals + (signals @ np.ones(len(c)))[..., None] * c

    def variance(self, signals: np.ndarray) -> np.ndarray:
        return self._plain(signals) + self._floor


def _nonnegative_fit(terms: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares with three coefficients ≥ 0, by trying each set of nonzero ones."""
    gram, moments, best = terms @ terms.T, terms @ target, np.zeros(3)
    sizes = np.sqrt(gram.diagonal()) + np.finfo(float).tiny
    gram, moments = gram / sizes / sizes[:, None], moments / sizes
    grams = gram * _SUBSETS[:, None] * _SUBSETS[:, :, None]
    for trial in np.linalg.pinv(grams, 1e-10, hermitian=True) @ moments * _SUBSETS:
        if trial.min() >= 0 and trial @ moments > best @ moments * (1 + 1e-12):
            best = trial
    return best / sizes
