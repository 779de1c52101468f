"""B-splines in one variable, on open knot vectors. Coefficients run along the first axis."""

import functools

import numpy as np

# Files give knots to about six digits. Closer ones would make slivers, so they count as one.
KNOT_TOLERANCE = 2e-6


@functools.cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points and weights on [0, 1]. They are shared: never change them."""
    x, w = np.polynomial.legendre.leggauss(count)
    return (x + 1) / 2, w / 2


def degree_of(knots: np.ndarray) -> int:
    """The degree that an open knot vector implies."""
    return int(np.count_nonzero(knots == knots[0])) - 1


def greville(knots: np.ndarray) -> np.ndarray:
    """The parameter that belongs to each coefficient."""
    return np.lib.stride_tricks.sliding_window_view(knots[1:-1], degree_of(knots)).mean(axis=1)


def elevated(knots: np.ndarray, degree: int) -> np.ndarray:
    """The knots of a higher degree with the same continuity."""
    breaks, counts = np.unique(knots, return_counts=True)
    return np.repeat(breaks, counts + degree - degree_of(knots))


def mirrored(knots: np.ndarray) -> np.ndarray:
    """The knots as seen from the other end."""
    return 1.0 - knots[::-1]


def union(knots: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Each knot as often as either sorted vector has it."""
    values, counts = np.unique(other, return_counts=True)
    first = np.searchsorted(knots, values - KNOT_TOLERANCE)
    present = np.searchsorted(knots, values + KNOT_TOLERANCE) - first
    values[present > 0] = knots[first[present > 0]]
    return np.sort(np.concatenate([knots, np.repeat(values, np.maximum(counts - present, 0))]))


def _blossom(knots: np.ndarray, spans: np.ndarray, arguments: np.ndarray) -> np.ndarray:
    """The Cox-de Boor recursion with its own argument at each level: (n, p) -> (n, p + 1)."""
    values = np.ones((len(spans), 1))
    for level, x in enumerate(arguments.T, start=1):
        index = spans[:, None] + np.arange(1, level + 1)
        low, high = knots[index - level], knots[index]
        share = values * ((x[:, None] - low) / (high - low))
        rest, values = values - share, np.zeros((len(spans), level + 1))
        values[:, :-1] = rest
        values[:, 1:] += share
    return values


def basis(knots: np.ndarray, degree: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices and values, both (n, p + 1), of the functions that live at x. Knots may be unclamped."""
    first = np.searchsorted(knots, knots[degree], side="right") - 1
    last = np.searchsorted(knots, knots[-degree - 1]) - 1
    spans = (np.searchsorted(knots, x, side="right") - 1).clip(first, last)
    values = _blossom(knots, spans, np.repeat(x[:, None], degree, axis=1))
    return spans[:, None] + np.arange(-degree, 1), values


def evaluate(knots: np.ndarray, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The spline's values at x."""
    index, values = basis(knots, len(knots) - len(coefficients) - 1, x)
    return np.einsum("nk,nk...->n...", values, coefficients[index])


def converted(knots: np.ndarray, coefficients: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Coefficients on the `target` knots, by interpolation at their Greville points.

    That is exact whenever the target can hold the spline, so this one operation inserts knots,
    elevates the degree and clamps.
    """
    from scipy.linalg import solve_banded

    if np.array_equal(knots, target) and len(greville(target)) == len(coefficients):
        return coefficients
    p, x = degree_of(target), greville(target)
    columns, values = basis(target, p, x)
    bands = np.zeros((2 * p + 1, len(x)))
    bands[p + np.arange(len(x))[:, None] - columns, columns] = values
    samples = evaluate(knots, coefficients, x)
    return solve_banded((p, p), bands, samples.reshape(len(x), -1), check_finite=False).reshape(samples.shape)


def converted_net(
    knots: tuple[np.ndarray, ...], net: np.ndarray, target: tuple[np.ndarray, ...]
) -> np.ndarray:
    """`converted` along both directions of a (nu, nv, k) net."""
    for old, new in zip(knots, target, strict=True):
        net = converted(old, net, new).swapaxes(0, 1)
    return net


def extraction(knots: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bézier extraction on the intervals between `breaks`, which include all knots.

    Returns:
        The functions that live on each interval, (n, p + 1), and operators C, (n, p + 1, p + 1), such
        that function a is the sum of C[a, b] times Bernstein polynomial b.
    """
    p = degree_of(knots)
    spans = np.searchsorted(knots, breaks[:-1], side="right") - 1
    low, high = breaks[:-1, None], breaks[1:, None]
    columns = [_blossom(knots, spans, np.where(np.arange(p) < b, high, low)) for b in range(p + 1)]
    return spans[:, None] + np.arange(-p, 1), np.stack(columns, axis=2)


def divided(breaks: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
    """The breaks after cutting each interval into equal parts."""
    ends = np.concatenate([[0], np.cumsum(np.broadcast_to(parts, len(breaks) - 1))])
    return np.interp(np.arange(ends[-1] + 1), ends, breaks)
