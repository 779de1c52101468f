"""Penalties on the design vector. Each gives its value, its gradient and a positive semidefinite Hessian."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import ufl
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.material import Field
from dolfinx_klshell.inverse.least_squares.variables import Block, Design
from dolfinx_klshell.inverse.regularization.differences import Differences
from dolfinx_klshell.inverse.regularization.ufl_penalty import FormPenalty

_CORNER = 0.01  # total variation is rounded off below this slope: 1 % over the surface's size
_REFERENCE_LENGTH = 0.2


class Penalty(Protocol):
    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...

    def hessian(self, x: np.ndarray) -> sparse.csr_array: ...


def differences(block: Block) -> Differences | None:
    """The operators of a block's grid; None for a single number."""
    grid = block.field.grid
    return (
        None if grid is None or block.size == 1 else Differences(grid, block.surface, not block.unknown.jumps)
    )


def shares(block: Block) -> np.ndarray:
    """Each variable's share of the surface."""
    operators = differences(block)
    return np.ones(1) if operators is None else operators.area @ block.ties


class Smoothing:
    """½ ‖D (y − y_prior)‖² for a block's scaled nodal values y, or the total variation of y − y_prior.

    Attributes:
        block: The unknown.
        nullity: The number of independent changes of the block that cost nothing.
        is_quadratic: False for total variation.
    """

    def __init__(self, block: Block, size: int) -> None:
        self.block, kind, operators = block, block.unknown.penalty, differences(block)
        self.is_quadratic = kind != "total-variation" or operators is None
        if operators is None:
            D = sparse.eye_array(int(kind == "prior"), len(block.variable))
        elif kind == "total-variation":
            D, self._area = operators.slopes()
        elif kind == "prior":
            D = sparse.diags_array(np.sqrt(operators.area))
        else:
            D = operators.gradient() if kind == "gradient" else operators.curvature()
        self._D, self._offset = sparse.csr_array(D @ block.selection(size)), D @ _prior(block)
        self._gram = sparse.csr_array(self._D.T @ self._D)
        self.is_empty = not abs(self._gram).sum() > 0
        self.nullity = 0 if kind == "prior" else _nullity(block, self._gram)

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        d = self._D @ x - self._offset
        if self.is_quadratic:
            return 0.5 * d @ d, d @ self._D
        size = np.hypot(d, _CORNER)
        return self._area @ (size - _CORNER), (self._area * d / size) @ self._D

    def hessian(self, x: np.ndarray) -> sparse.csr_array:
        """For total variation, that of the quadratic which touches it from above: Newton's overshoots."""
        if self.is_quadratic:
            return self._gram
        size = np.hypot(self._D @ x - self._offset, _CORNER)
        return sparse.csr_array(self._D.T @ sparse.diags_array(self._area / size) @ self._D)

    def roughness(self, x: np.ndarray) -> float:
        """(y − y_prior)·gradient, whose mean under the prior is the number of penalized directions."""
        d = self._D @ x - self._offset
        return float(d @ d if self.is_quadratic else self._area @ (d**2 / np.hypot(d, _CORNER)))


def _prior(block: Block) -> np.ndarray:
    source, grid = block.unknown.prior, block.field.grid
    if source is None:
        return np.zeros(len(block.variable))
    values = Field("prior", source, len(block.surface.patches)).at(
        grid.nodes if grid else np.full((1, 2), 0.5)
    )
    low, high = block.unknown.bounds
    if not ((values >= low) & (values <= high)).all():
        raise InputError(f"The prior of {block.name} leaves its bounds [{low:g}, {high:g}].")
    return block.scaled(values)


def _nullity(block: Block, gram: sparse.csr_array) -> int:
    """Only a field that is linear in space or in the parameters can cost nothing, so try those."""
    if block.field.grid is None:
        return 1
    uv = block.field.grid.nodes
    columns = [np.ones(len(uv)), *uv.T, *block.surface.evaluate(uv).T / block.surface.diagonal]
    basis, sizes, _ = np.linalg.svd(np.stack([block.mean(c) for c in columns], -1), full_matrices=False)
    basis, own = basis[:, sizes > 1e-8 * sizes[0]], gram[block.span, block.span]
    return int(np.sum(np.linalg.eigvalsh(basis.T @ own @ basis) <= 1e-12 * own.diagonal().max()))


def reference_precision(design: Design) -> sparse.csr_array:
    """A vague prior that owes nothing to the data.

    Each variable has a standard deviation of about 1, and is correlated over a fifth of the surface's size.
    """
    parts = []
    for block in design.blocks:
        if (operators := differences(block)) is None:
            parts.append(sparse.eye_array(1))
        else:
            # A Matérn field: (1 + ℓ⁴Δ²) has the variance 1/(8ℓ²).
            D = _REFERENCE_LENGTH**2 * operators.curvature() @ block.ties
            parts.append(
                (sparse.diags_array(operators.area @ block.ties) + D.T @ D) / (8 * _REFERENCE_LENGTH**2)
            )
    return sparse.csr_array(sparse.block_diag(parts))


class Penalties:
    """The weighted sum of all penalties. Collective.

    Attributes:
        smoothings: One for each unknown that has something to smooth.
        weights: Their weights.
    """

    def __init__(self, design: Design, functionals: Sequence[ufl.Form] = ()) -> None:
        smoothings = [Smoothing(block, design.size) for block in design.blocks]
        self.smoothings = [smoothing for smoothing in smoothings if not smoothing.is_empty]
        self.weights = np.zeros(len(self.smoothings))
        self._forms = [FormPenalty(functional, design) for functional in functionals]

    def _terms(self) -> list[tuple[float, Penalty]]:
        weighted = [
            (weight, term) for weight, term in zip(self.weights, self.smoothings, strict=True) if weight
        ]
        return [*weighted, *((1.0, form) for form in self._forms)]

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = 0.0, np.zeros_like(x)
        for weight, term in self._terms():
            part, slope = term.evaluate(x)
            value, gradient = value + weight * part, gradient + weight * slope
        return float(value), gradient

    def hessian(self, x: np.ndarray) -> sparse.csr_array:
        parts = (weight * term.hessian(x) for weight, term in self._terms())
        return sum(parts, sparse.csr_array((len(x), len(x))))
