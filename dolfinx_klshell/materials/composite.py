"""Laws made of other laws: sums, membrane and bending parts, renamed parameters, and prestretch."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.law import POSITIVE, Above, Array, Law

quiet = np.errstate(all="ignore")  # NaN and ∞ are how a law reports an inadmissible state


class _Composite(Law):
    """A law whose parameters belong to the instance, there being no class to declare them."""

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Any],
        limits: Mapping[str, Any],
        typical: Mapping[str, float],
        requires_flat: bool,
    ) -> None:
        self.name, self.limits, self.typical, self.requires_flat = name, limits, typical, requires_flat
        self.parameter_names = tuple(parameters)
        super().__init__(**parameters)


class Sum(_Composite):
    """Two laws side by side. Parameters of the same name are one parameter."""

    def __init__(self, first: Law, second: Law) -> None:
        limits = {**first.limits, **second.limits}
        for name in [name for name in first.parameters if name in second.parameters]:
            x, y = first.parameters[name], second.parameters[name]
            if not (x is y or (isinstance(x, Real) and isinstance(y, Real) and x == y)):
                raise InputError(
                    f"The laws '{first.name}' and '{second.name}' differ in their parameter {name}. Give "
                    f"both the same object to share it, or keep them apart with .renamed({name}='{name}2')."
                )
            limits[name] = _intersection(first.limits[name], second.limits[name])
        parameters = {**first.parameters, **second.parameters}
        flat = first.requires_flat or second.requires_flat
        super().__init__(
            f"{first.name} + {second.name}", parameters, limits, {**second.typical, **first.typical}, flat
        )
        self._first, self._second = first, second
        self._first_columns = slice(len(first.parameters))
        self._second_columns = [self.parameter_names.index(name) for name in second.parameters]

    @quiet
    def evaluate(
        self, strain: Array, curvature: Array, values: Array, stress: Array, tangent: Array | None = None
    ) -> None:
        more_stress = np.empty(stress.shape)
        more_tangent = None if tangent is None else np.empty(tangent.shape)
        self._first.evaluate(strain, curvature, values[:, self._first_columns], stress, tangent)
        self._second.evaluate(strain, curvature, values[:, self._second_columns], more_stress, more_tangent)
        stress += more_stress
        if tangent is not None and more_tangent is not None:
            tangent += more_tangent

    @quiet
    def sensitivity(self, strain: Array, curvature: Array, values: Array) -> Array:
        derivative = np.zeros((*values.shape, 6))
        for law, columns in ((self._first, self._first_columns), (self._second, self._second_columns)):
            derivative[:, columns] += law.sensitivity(strain, curvature, values[:, columns])
        return derivative


def _intersection(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    both = max(first[0], second[0]), min(first[1], second[1])
    return Above(both) if any(isinstance(x, Above) and x[0] == both[0] for x in (first, second)) else both


class Membrane(_Composite):
    """The membrane stress that a law gives in a flat, unbent sheet, and no moment."""

    def __init__(self, law: Law) -> None:
        super().__init__(
            f"membrane of {law.name}", law.parameters, law.limits, law.typical, requires_flat=False
        )
        self._law = law

    def evaluate(
        self, strain: Array, curvature: Array, values: Array, stress: Array, tangent: Array | None = None
    ) -> None:
        self._law.evaluate(*_flattened(strain), values, stress, tangent)
        stress[:, 3:] = 0.0
        if tangent is not None:
            tangent[:, 3:] = tangent[:, :, 3:] = 0.0

    def sensitivity(self, strain: Array, curvature: Array, values: Array) -> Array:
        derivative = self._law.sensitivity(*_flattened(strain), values)
        derivative[:, :, 3:] = 0.0
        return derivative


def _flattened(strain: Array) -> tuple[Array, Array]:
    """The strain and reference curvature of a flat sheet with the same ε."""
    zero = np.zeros((len(strain), 3))
    return np.hstack([strain[:, :3], zero]), zero


class Bending(_Composite):
    """The moment of a law, and no membrane stress."""

    def __init__(self, law: Law) -> None:
        super().__init__(f"bending of {law.name}", law.parameters, law.limits, law.typical, law.requires_flat)
        self._law = law

    def evaluate(
        self, strain: Array, curvature: Array, values: Array, stress: Array, tangent: Array | None = None
    ) -> None:
        self._law.evaluate(strain, curvature, values, stress, tangent)
        stress[:, :3] = 0.0
        if tangent is not None:
            tangent[:, :3] = 0.0

    def sensitivity(self, strain: Array, curvature: Array, values: Array) -> Array:
        derivative = self._law.sensitivity(strain, curvature, values)
        derivative[:, :, :3] = 0.0
        return derivative


class Prestretched(_Composite):
    """A law whose relaxed sheet was stretched by Λ = diag(λ₁, λ₂) to become the reference surface.

    In the orthonormal frame of the relaxed sheet the metric is Λ a Λ and the curvature Λ b Λ. For
    components in the order of `strain` that is a product with D = (λ₁², λ₂², λ₁λ₂), twice over. The relaxed
    sheet has the metric 1, the curvature B, and 1/(λ₁λ₂) times the area. With x₀ = (1/2, 1/2, 0, B):

        strain′ = D (strain + x₀) − x₀,    stress = D stress′ / (λ₁λ₂).
    """

    _POWERS = np.array([[2, 0, 1, 2, 0, 1], [0, 2, 1, 0, 2, 1]])  # of λ₁ and of λ₂ in D

    def __init__(self, law: Law, stretches: Mapping[str, Any]) -> None:
        if taken := [name for name in stretches if name in law.parameters]:
            raise InputError(f"The law '{law.name}' already has a {taken[0]}; use with_parameters.")
        limits = {**law.limits, **dict.fromkeys(stretches, POSITIVE)}
        parameters = {**law.parameters, **stretches}
        typical = {**law.typical, **dict.fromkeys(stretches, 1.1)}
        super().__init__(f"prestretched {law.name}", parameters, limits, typical, law.requires_flat)
        self._law, self._k = law, len(law.parameters)
        self._columns = self._k, len(parameters) - 1  # of λ₁ and λ₂: the same if equibiaxial

    @quiet
    def evaluate(
        self, strain: Array, curvature: Array, values: Array, stress: Array, tangent: Array | None = None
    ) -> None:
        relaxed, D, _, push = self._relax(strain, curvature, values)
        self._law.evaluate(relaxed, curvature, values[:, : self._k], stress, tangent)
        stress *= push
        if tangent is not None:
            tangent *= np.einsum("ni,nj->nij", push, D)

    @quiet
    def sensitivity(self, strain: Array, curvature: Array, values: Array) -> Array:
        relaxed, _, x0, push = self._relax(strain, curvature, values)
        operands = relaxed, curvature, values[:, : self._k]
        stress, tangent = np.empty((len(strain), 6)), np.empty((len(strain), 6, 6))
        self._law.evaluate(*operands, stress, tangent)

        derivative = np.zeros((*values.shape, 6))
        derivative[:, : self._k] = self._law.sensitivity(*operands)
        for column, power in zip(self._columns, self._POWERS, strict=True):  # λ ∂D/∂λ = power · D
            through_strain = np.einsum("nij,nj->ni", tangent, power * (relaxed + x0))
            derivative[:, column] += (through_strain + (power - 1) * stress) / values[:, column, None]
        return derivative * push[:, None]

    def _relax(self, strain: Array, curvature: Array, values: Array) -> tuple[Array, Array, Array, Array]:
        """strain′, D, x₀ and D/(λ₁λ₂), each (n, 6)."""
        l1, l2 = (values[:, column] for column in self._columns)
        D = np.stack([l1**2, l2**2, l1 * l2] * 2, axis=1)
        x0 = np.hstack([np.broadcast_to([0.5, 0.5, 0.0], curvature.shape), curvature])
        return D * strain + (D - 1) * x0, D, x0, D / D[:, 2:3]
