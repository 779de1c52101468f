"""Ticks and colours."""

import numpy as np

# Evenly spaced stops: samples of viridis, and of ColorBrewer's RdBu.
SEQUENTIAL = "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"
DIVERGING = "2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b"


def colours(stops: str, count: int) -> np.ndarray:
    """A colour map as (count, 3) bytes."""
    rgb = np.frombuffer(bytes.fromhex(stops), np.uint8).reshape(-1, 3)
    at = np.linspace(0, len(rgb) - 1, count)
    return np.column_stack([np.interp(at, np.arange(len(rgb)), channel) for channel in rgb.T]).astype(
        np.uint8
    )


def span(values: np.ndarray) -> tuple[float, float]:
    """The range of the finite values, widened if they are all alike."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    margin = (0.01 * abs(high) or 1.0) if high - low <= 1e-7 * abs(high) + 1e-100 else 0.0
    return low - margin, high + margin


def is_wide(low: float, high: float) -> bool:
    """Whether a range needs a logarithmic scale: a linear one would give its lower part one colour."""
    return 0 < 10 * low < high


def logarithmic_ticks(low: float, high: float, most: int = 6) -> list[tuple[float, str]]:
    """As `ticks`, for a positive range of more than a decade."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for digits in ([1, 2, 5], [1, 3], [1]):
        values = np.outer(decades, digits).ravel()
        values = values[(values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))]
        if len(values) <= max(most, 4):
            break
    values, is_plain = values[:: -(-len(values) // max(most, 4))], low >= 1e-3 and high < 1e6
    return [(value, f"{value:g}" if is_plain else _short(f"{value:.0e}")) for value in values]


def _short(number: str) -> str:
    return number.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def ticks(low: float, high: float, most: int = 6) -> list[tuple[float, str]]:
    """Round values within a range, with their labels."""
    least = (high - low) / most
    step = next(s for s in 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10]) if s >= least * 0.999)
    values = step * np.arange(np.ceil(low / step - 1e-6), np.floor(high / step + 1e-6) + 1) + 0.0
    size = max(abs(low), abs(high))
    if 1e-3 <= size < 1e6:
        return [(value, f"{value:.{max(0, -int(np.floor(np.log10(step) + 1e-9)))}f}") for value in values]
    digits = max(0, int(np.floor(np.log10(size)) - np.floor(np.log10(step) + 1e-9)))
    labels = (_short(f"{value:.{digits}e}") if value else "0" for value in values)
    return list(zip(values, labels, strict=True))
