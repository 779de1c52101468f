"""A greedy search for the grid lines that a linearized fit deserves. No MPI."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from dolfinx_klshell.inverse.least_squares.variables import Block, Design

Lines = tuple[np.ndarray, ...]
"""The grid lines along u and along v."""

Choice = frozenset[int]
"""Some lines of one direction of the lattice, by number."""


def mirrored_axes(blocks: list[Block]) -> list[bool]:
    """For u and v, whether a symmetric unknown needs the lines to be their own mirror image."""
    return [any(axis in block.unknown.symmetry for block in blocks) for axis in "uv"]


class Lattice:
    """The misfit as a quadratic in the nodal values q of a fine lattice.

    A field on fewer lines is q = (B_u ⊗ B_v) c, with one interpolation B for each direction. Of that
    product a trimmed surface keeps some rows: those of the nodes that have a variable of their own.
    """

    def __init__(
        self, design: Design, lines: Lines, x: np.ndarray, gradient: np.ndarray, H: np.ndarray
    ) -> None:
        self.lines, self._blocks = lines, design.blocks
        self.mirrored = mirrored_axes(design.blocks)
        values = [block.mean(block.values(x)) for block in design.blocks]
        slopes = [block.slopes(q) for block, q in zip(design.blocks, values, strict=True)]
        self._q = np.concatenate([q / slope.mean() for q, slope in zip(values, slopes, strict=True)])
        per_q = np.concatenate([slope.mean() / slope for slope in slopes])
        self._gradient, self._H = per_q * gradient, per_q[:, None] * H * per_q
        self._H[np.diag_indices(len(x))] += 1e-13 * self._H.diagonal().mean()
        sizes = [len(self._basis(b, 0, None)) * len(self._basis(b, 1, None)) for b in self._blocks]
        starts = np.cumsum(sizes) - sizes
        self._rows = np.concatenate([s + self._places(b) for s, b in zip(starts, self._blocks, strict=True)])

    def _labels(self, block: Block, axis: int) -> np.ndarray:
        """Numbers for one direction's lines, equal where a symmetry or a seam ties them."""
        labels = np.arange(len(self.lines[axis]))
        if "uv"[axis] in block.unknown.symmetry:
            labels = np.minimum(labels, labels[::-1])
        if not block.unknown.jumps and any(seam.first.side // 2 == axis for seam in block.surface.seams):
            labels[-1] = 0
        return labels

    def _places(self, block: Block) -> np.ndarray:
        """The row of B_u ⊗ B_v that each variable has: that of its node with most surface."""
        if not block.is_field:
            return np.zeros(1, int)
        u, v = (self._labels(block, axis) for axis in (0, 1))
        order = np.argsort(block.differences.area) if block.differences else slice(None)
        places = np.zeros(block.size, int)
        places[block.variable[order]] = np.add.outer(u * (v.max() + 1), v).ravel()[order]
        return places

    def _basis(self, block: Block, axis: int, choice: Choice | None) -> np.ndarray:
        """B for one block, between its distinct lines; for None, the identity."""
        if not block.is_field:
            return np.eye(1)
        labels, line = self._labels(block, axis), self.lines[axis]
        distinct = line[: labels.max() + 1]
        if choice is None:
            return np.eye(len(distinct))
        chosen = sorted(choice)
        hats = [np.interp(distinct, line[chosen], labels[chosen] == k) for k in np.unique(labels[chosen])]
        return np.transpose(hats)

    def costs(self, axis: int, other: Choice) -> Callable[[Choice], tuple[float, int]]:
        """With the other direction's lines fixed: lines along `axis` -> least misfit, and unknowns."""

        def product(choice: Choice | None, across: list[np.ndarray]) -> np.ndarray:
            pairs = [
                (self._basis(block, axis, choice), B) for block, B in zip(self._blocks, across, strict=True)
            ]
            return linalg.block_diag(*(np.kron(*(pair[::-1] if axis else pair)) for pair in pairs))

        across = [self._basis(block, 1 - axis, other) for block in self._blocks]
        outer, identities = product(None, across)[self._rows], [np.eye(B.shape[1]) for B in across]
        H, load = outer.T @ self._H @ outer, outer.T @ (self._H @ self._q - self._gradient)
        is_seen = outer.any(axis=0)

        def cost(choice: Choice) -> tuple[float, int]:
            Z = product(choice, identities)
            Z = Z[:, is_seen @ Z > 0]
            A = Z.T @ H @ Z
            A[np.diag_indices(len(A))] *= 1 + 1e-12  # at an outline, two nodes may be seen through one
            step = outer @ (Z @ np.linalg.solve(A, Z.T @ load)) - self._q
            return float(step @ (self._gradient + 0.5 * (self._H @ step))), Z.shape[1]

        return cost


def search(model: Lattice, start: Lines, per_unknown: float, per_line: float) -> Lines:
    """Change one direction's lines at a time, for as long as misfit plus price falls."""
    chosen = [
        frozenset(abs(lattice[:, None] - line).argmin(axis=0).tolist())
        for lattice, line in zip(model.lines, start, strict=True)
    ]
    changed = True
    while changed:
        changed = False
        for axis, lattice in enumerate(model.lines):
            cost, last = model.costs(axis, chosen[1 - axis]), len(lattice) - 1
            totals = {}
            for choice in (chosen[axis], *_neighbours(chosen[axis], last, model.mirrored[axis])):
                if choice not in totals:
                    misfit, unknowns = cost(choice)
                    totals[choice] = misfit + per_unknown * unknowns + per_line * len(choice)
            best = min(totals, key=totals.__getitem__)
            # A move is free, so it must gain a little more than chance would.
            if totals[best] < totals[chosen[axis]] - 0.25 * per_unknown - 0.01 * per_line - 1e-20:
                chosen[axis], changed = best, True
    return tuple(lattice[sorted(choice)] for lattice, choice in zip(model.lines, chosen, strict=True))


def _neighbours(choice: Choice, last: int, is_mirrored: bool) -> Iterator[Choice]:
    """The choices that differ by a line, or a close pair of them, added, removed or moved."""

    def both(*lines: int) -> set[int]:
        return {*lines, *(last - line for line in lines if is_mirrored)}

    for i in range(1, last):
        yield choice | both(i)
        yield choice | both(i, i + 1)
    order = sorted(choice)
    for below, line, above in zip(order, order[1:], order[2:], strict=False):
        for target in range(below, above):  # onto its neighbour, it is removed
            yield (choice - both(line)) | both(target)
        # A ramp gets steeper, with its middle in place, only if both of its ends move.
        for first, second in itertools.product(range(-2, 3), repeat=2):
            if below < line + first < above + second < last and above < last:
                yield (choice - both(line, above)) | both(line + first, above + second)
