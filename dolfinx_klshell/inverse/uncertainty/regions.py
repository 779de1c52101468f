"""The few materials of a field: those of given regions, or those into which the fitted field falls."""

import numpy as np

from dolfinx_klshell.inverse.least_squares.variables import Block
from dolfinx_klshell.inverse.result import Region
from dolfinx_klshell.inverse.uncertainty.posterior import Posterior

_EROSIONS = 2  # rows of nodes along a border, which hold a mixture
_CORE = 0.25  # of a segment: what must be left after an erosion


def regions(block: Block, x: np.ndarray, posterior: Posterior) -> tuple[Region, ...]:
    """Those of an unknown that has `regions` or `segments`."""
    if block.region_names:
        labels = np.arange(block.size)
        names, cores = block.region_names, labels
    elif block.unknown.segments:
        labels = _segmented(x[block.span], block.shares, block.unknown.segments)
        names, cores = [str(label + 1) for label in range(labels.max() + 1)], _eroded(block, labels)
    else:
        return ()
    weights = np.zeros((len(x), len(names)))
    weights[block.span] = (cores[:, None] == np.arange(len(names))) * block.shares[:, None]
    weights /= weights.sum(axis=0)
    # A segment's value is read at the posterior's centre, which the fit's margin has not flattened.
    centre = x + posterior.offset if block.unknown.segments else x
    values = [block.values(np.full(len(x), mean))[0] for mean in centre @ weights]
    stds = block.slopes(np.array(values)) * posterior.std_of(weights)
    return tuple(
        Region(
            name, float(block.shares @ (labels == k)), float(value), float(std), labels[block.variable] == k
        )
        for k, (name, value, std) in enumerate(zip(names, values, stds, strict=True))
    )


def _segmented(y: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """At most `count` classes of values, from the lowest up, by Lloyd's k-means weighted by area."""
    low, high = np.quantile(y, [0.01, 0.99]).tolist()
    centres, labels = np.linspace(low, high, count), np.empty(0, int)
    for _ in range(100):
        before, labels = labels, np.unique(abs(y[:, None] - centres).argmin(axis=1), return_inverse=True)[1]
        if np.array_equal(labels, before):
            break
        centres = np.bincount(labels, shares * y) / np.bincount(labels, shares)
    return labels


def _eroded(block: Block, labels: np.ndarray) -> np.ndarray:
    """The labels, with −1 along the borders between them."""
    assert block.differences is not None
    links, cores = abs(block.differences.slopes()[0] @ block.ties) > 0, labels.copy()
    for label in range(labels.max() + 1):
        inside = labels == label
        for _ in range(_EROSIONS):
            kept = inside & (links.T @ (links @ (1.0 * ~inside)) == 0)
            inside = kept if block.shares @ kept >= _CORE * (block.shares @ (labels == label)) else inside
        cores[(labels == label) & ~inside] = -1
    return cores
