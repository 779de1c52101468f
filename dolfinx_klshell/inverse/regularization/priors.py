"""Priors on the design variables. Each gives its value, its gradient and a positive semidefinite Hessian."""

import copy
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import ufl
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.material import Field
from dolfinx_klshell.inverse.least_squares.variables import Block, Design
from dolfinx_klshell.inverse.regularization.ufl_penalty import FormPenalty

SMOOTH, SHARP = "curvature", "total-variation"
# As if one direction with about 1 % of variation had been seen. A field that looks uniform would
# otherwise get an infinite weight, and error bars that allow it no variation at all.
LEAST_ROUGHNESS = 1e-3
_CORNER = 0.01  # total variation is rounded off below this slope: 1 % over the surface's size
_REFERENCE_LENGTH = 0.2


class Penalty(Protocol):
    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...

    def hessian(self, x: np.ndarray) -> sparse.csr_array: ...


class Smoothing:
    """½ ‖D (y − y_prior)‖² for a block's scaled nodal values y.

    Attributes:
        block: The unknown.
        kind: The penalty's name.
        D: The operator, on the whole design.
        offset: D y_prior.
        nullity: The number of independent changes of the block that cost nothing.
    """

    def __init__(self, block: Block, kind: str, D: sparse.sparray, size: int) -> None:
        self.block, self.kind = block, kind
        self.D, self.offset = sparse.csr_array(D @ block.selection(size)), D @ _prior(block)
        self._gram = sparse.csr_array(self.D.T @ self.D)
        self.is_empty = not abs(self._gram).sum() > 0
        self.nullity = 0 if kind == "prior" else _nullity(block, self._gram)

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        d = self.D @ x - self.offset
        return 0.5 * d @ d, d @ self.D

    def hessian(self, x: np.ndarray) -> sparse.csr_array:
        return self._gram

    def roughness(self, x: np.ndarray) -> float:
        """(y − y_prior)·gradient, whose mean under the prior is the number of penalized directions."""
        return 2 * self.evaluate(x)[0]

    def after(self, x: np.ndarray, step: np.ndarray) -> "Smoothing":
        """The same penalty, for the optimizer's next iteration."""
        return self


class TotalVariation(Smoothing):
    """∫ |d|, for the slopes d of y − y_prior.

    Newton's method overshoots on it, and the quadratic that touches it from above creeps. The primal-dual
    method (Chan, Golub and Mulet, 1999) goes from the second to the first, as its dual variable w goes from 0
    to d/|d|.
    """

    def __init__(self, block: Block, slopes: sparse.csr_array, area: np.ndarray, size: int) -> None:
        super().__init__(block, SHARP, slopes, size)
        self.area, self._dual = area, np.zeros(len(area))

    def _slopes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        d = self.D @ x - self.offset
        return d, np.hypot(d, _CORNER)

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        d, size = self._slopes(x)
        return self.area @ (size - _CORNER), (self.area * d / size) @ self.D

    def hessian(self, x: np.ndarray) -> sparse.csr_array:
        d, size = self._slopes(x)
        diffusivity = self.area * (1 - self._dual * d / size) / size
        return sparse.csr_array(self.D.T @ sparse.diags_array(diffusivity) @ self.D)

    def roughness(self, x: np.ndarray) -> float:
        d, size = self._slopes(x)
        return float(self.area @ (d**2 / size))

    def after(self, x: np.ndarray, step: np.ndarray) -> "TotalVariation":
        (d, size), other = self._slopes(x), copy.copy(self)
        other._dual = np.clip((d + (1 - self._dual * d / size) * (self.D @ step)) / size, -1, 1)
        return other


def smoothing(block: Block, kind: str, size: int) -> Smoothing:
    """The penalty of some kind on a block, in a design of `size` variables."""
    operators = block.differences
    if operators is None:
        return Smoothing(
            block,
            kind,
            (block.ties / block.ties.sum(axis=0)).T.tocsr()[: block.size * (kind == "prior")],
            size,
        )
    if kind == SHARP:
        return TotalVariation(block, *operators.slopes(), size)
    if kind == "prior":
        return Smoothing(block, kind, sparse.diags_array(np.sqrt(operators.area)), size)
    return Smoothing(block, kind, operators.gradient() if kind == "gradient" else operators.curvature(), size)


class _Known:
    """The normal priors of the unknowns that have a `std`, in standard deviations."""

    def __init__(self, design: Design, given: Mapping[str, np.ndarray]) -> None:
        self._mean, self._precision = np.zeros(design.size), np.zeros(design.size)
        for block in design.blocks:
            if block.unknown.std is not None:
                value = np.mean(given[block.name], keepdims=True)
                self._mean[block.span] = block.scaled(value)
                self._precision[block.span] = (block.slopes(value) / block.unknown.std) ** 2

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = self._precision * (x - self._mean)
        return 0.5 * gradient @ (x - self._mean), gradient

    def hessian(self, x: np.ndarray) -> sparse.csr_array:
        return sparse.diags_array(self._precision, format="csr")


class Priors:
    """The weighted sum of all penalties. Collective.

    Args:
        design: The unknowns.
        given: Their values as the user gave them.
        functionals: The user's own penalties.
        chosen: The kind of some penalties that were left to the data; by default they are smooth.

    Attributes:
        smoothings: One for each unknown that has something to smooth.
        weights: Their weights.
        known: The priors of the unknowns that have a `std`.
        noise: Their weight: the variance of the residuals.
    """

    def __init__(
        self,
        design: Design,
        given: Mapping[str, np.ndarray],
        functionals: Sequence[ufl.Form] = (),
        chosen: Mapping[str, str] | None = None,
    ) -> None:
        kinds = [
            (chosen or {}).get(b.name, SMOOTH) if b.unknown.penalty == "auto" else b.unknown.penalty
            for b in design.blocks
        ]
        smoothings = [smoothing(b, kind, design.size) for b, kind in zip(design.blocks, kinds, strict=True)]
        self.smoothings = [term for term in smoothings if not term.is_empty]
        self.weights, self.known, self.noise = np.zeros(len(self.smoothings)), _Known(design, given), 0.0
        self._forms = [FormPenalty(functional, design) for functional in functionals]

    def changed(self, **attributes: object) -> "Priors":
        """A copy with other `smoothings`, `weights` or `noise`."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def after(self, x: np.ndarray, step: np.ndarray) -> "Priors":
        """The same priors, for the iteration that follows a `step` from `x`."""
        return self.changed(smoothings=[term.after(x, step) for term in self.smoothings])

    @property
    def is_quadratic(self) -> bool:
        return not self._forms and not any(isinstance(term, TotalVariation) for _, term in self._terms())

    def _terms(self) -> list[tuple[float, Penalty]]:
        terms: list[tuple[float, Penalty]] = [
            (self.noise, self.known),
            *((1.0, form) for form in self._forms),
        ]
        return [
            (weight, term)
            for weight, term in (*zip(self.weights, self.smoothings, strict=True), *terms)
            if weight
        ]

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = 0.0, np.zeros_like(x)
        for weight, term in self._terms():
            part, slope = term.evaluate(x)
            value, gradient = value + weight * part, gradient + weight * slope
        return float(value), gradient

    def hessian(self, x: np.ndarray) -> sparse.csr_array:
        parts = (weight * term.hessian(x) for weight, term in self._terms())
        return sum(parts, sparse.csr_array((len(x), len(x))))


def _prior(block: Block) -> np.ndarray:
    source, grid = block.unknown.prior, block.field.grid
    if source is None:
        return np.zeros(len(block.variable))
    values = Field("prior", source, len(block.surface.patches)).at(
        grid.nodes if grid else np.full((1, 2), 0.5)
    )
    low, high = block.bounds
    if not ((values >= low) & (values <= high)).all():
        raise InputError(f"The prior of {block.name} leaves its bounds [{low:g}, {high:g}].")
    return block.scaled(values)


def _nullity(block: Block, gram: sparse.csr_array) -> int:
    """Only a field that is linear in space or in the parameters can cost nothing, so try those."""
    if block.field.grid is None or not gram.nnz:
        return block.size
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
        if (operators := block.differences) is None:
            parts.append(sparse.eye_array(block.size))
        else:
            # A Matérn field: (1 + ℓ⁴Δ²) has the variance 1/(8ℓ²).
            D = _REFERENCE_LENGTH**2 * operators.curvature() @ block.ties
            parts.append((sparse.diags_array(block.shares) + D.T @ D) / (8 * _REFERENCE_LENGTH**2))
    return sparse.csr_array(sparse.block_diag(parts))
