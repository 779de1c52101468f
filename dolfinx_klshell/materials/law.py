"""What a law is: arrays of strain and parameters in, arrays of stress and its derivatives out.

Components refer to an orthonormal frame (e₁ along a_u, e₂, N) of the reference surface, so A_αβ = δ_αβ.
With n points and k parameters:

    strain     (n, 6)     ε₁₁, ε₂₂, 2ε₁₂, κ₁₁, κ₂₂, 2κ₁₂, where ε = (a − A)/2 and κ = b − B
    curvature  (n, 3)     B₁₁, B₂₂, 2B₁₂
    values     (n, k)     the parameters, in the order of `Law.parameters`
    stress     (n, 6)     τ₁₁, τ₂₂, τ₁₂, M₁₁, M₂₂, M₁₂, work-conjugate to the strain, per reference area
    tangent    (n, 6, 6)  ∂stress_i/∂strain_j, not always symmetric
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dolfinx_klshell._errors import InputError, suggestion
from dolfinx_klshell.materials import scaling

Array = NDArray[np.float64]
Limits = Mapping[str, tuple[float, float]]

# The numba signatures of a law's two kernels. Arrays may have any strides, and the input may be read-only.
_INPUT = "Array(f8, 2, 'A', readonly=True), " * 3
EVALUATE = f"void({_INPUT}f8[:, :], f8[:, :, :])"
SENSITIVITY = f"void({_INPUT}f8[:, :, :])"
NO_TANGENT = np.empty((0, 6, 6))  # tells a kernel to skip the tangent


class Above(tuple[float, float]):
    """Limits (low, high) that exclude `low`. A plain pair includes both ends."""


POSITIVE = Above((0.0, math.inf))
NONNEGATIVE = (0.0, math.inf)
UNLIMITED = (-math.inf, math.inf)
POISSON = Above((-1.0, 0.5))


class Law(ABC):
    """A constitutive law together with its parameters, which are given by keyword.

    A parameter is a number, a `fem.Function` or a function of position. The law only keeps it: the
    problem evaluates it at the quadrature points and hands the `values` back.

    Attributes:
        name: The name in messages and in the case file.
        parameter_names: The parameters, in the order of the columns of `values`.
        defaults: The values of the optional parameters.
        limits: The admissible range (low, high) of each parameter.
        typical: For each parameter, a value from which a fit can start. Of the `moduli` only the ratios
            mean anything, and of the `thicknesses` nothing.
        requires_flat: Whether the law holds only for a flat reference surface.
        parameters: What was given for each parameter, in the order of `parameter_names`.
    """

    name: str = "unnamed"
    parameter_names: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = {}
    limits: Mapping[str, tuple[float, float]] = {}
    typical: Mapping[str, float] = {}
    requires_flat: bool = False

    def __init__(self, /, **parameters: Any) -> None:
        self._require_known(parameters)
        given = {**self.defaults, **parameters}
        if missing := [name for name in self.parameter_names if name not in given]:
            raise InputError(f"The law '{self.name}' needs a value for {', '.join(missing)}.")
        self.parameters: dict[str, Any] = {name: given[name] for name in self.parameter_names}
        self.limits = {name: self.limits.get(name, UNLIMITED) for name in self.parameter_names}
        self.typical = {name: self._typical(name) for name in self.parameter_names}

    @abstractmethod
    def evaluate(
        self, strain: Array, curvature: Array, values: Array, stress: Array, tangent: Array | None = None
    ) -> None:
        """Write `stress` (n, 6) and, if given, `tangent` (n, 6, 6). An inadmissible state gives NaN or ∞.

        Args:
            strain: ε₁₁, ε₂₂, 2ε₁₂, κ₁₁, κ₂₂, 2κ₁₂ in an orthonormal frame of the reference surface, (n, 6).
            curvature: B₁₁, B₂₂, 2B₁₂ of the reference surface, (n, 3).
            values: The parameters at the points, (n, k).
            stress: Receives τ₁₁, τ₂₂, τ₁₂, M₁₁, M₂₂, M₁₂.
            tangent: Receives ∂stress_i/∂strain_j.
        """

    @abstractmethod
    def sensitivity(self, strain: Array, curvature: Array, values: Array) -> Array:
        """∂stress/∂parameter, (n, k, 6). The arguments are those of `evaluate`."""

    def moduli(self) -> tuple[str, ...]:
        """The parameters that, all multiplied by one factor, multiply stress and moment by it; maybe none."""
        return scaling.proportional(self, self.parameter_names, bending=True)

    def thicknesses(self) -> tuple[str, ...]:
        """Other parameters that do so for the stress in a flat, unbent sheet."""
        moduli = self.moduli()
        return scaling.proportional(self, [x for x in self.parameter_names if x not in moduli], bending=False)

    def with_parameters(self, /, **changed: Any) -> Self:
        """A copy in which the named parameters are replaced."""
        self._require_known(changed)
        law = copy.copy(self)
        law.parameters = {**self.parameters, **changed}
        return law

    def renamed(self, /, **names: str) -> Self:
        """A copy with other parameter names, as in `renamed(mu="mu2")`, to keep them apart in a sum."""
        self._require_known(names)
        law = copy.copy(self)
        for table in ("parameters", "limits", "defaults", "typical"):
            setattr(law, table, {names.get(name, name): item for name, item in getattr(self, table).items()})
        law.parameter_names = tuple(law.parameters)
        if len(law.parameters) < len(self.parameters):
            raise InputError(f"Renaming {names} would give the law '{self.name}' one name twice.")
        return law

    def __add__(self, other: "Law") -> "Law":
        """The law whose stress is the sum of both. Parameters of the same name are shared."""
        return _composite().Sum(self, other) if isinstance(other, Law) else NotImplemented

    def membrane(self) -> "Law":
        """The membrane part: the stress τ that this law gives in a flat, unbent sheet, and no moment."""
        return _composite().Membrane(self)

    def bending(self) -> "Law":
        """The bending part: the moment M of this law, and no membrane stress."""
        return _composite().Bending(self)

    def prestretched(self, prestretch: Any, prestretch2: Any = None) -> "Law":
        """This law for a sheet that was stretched when it was mounted.

        The reference surface is then the mounted, stressed one, and stresses are per its area. The
        other parameters, thickness and fibre angle included, describe the relaxed sheet.

        Args:
            prestretch: Mounted over relaxed length. It becomes a parameter of that name.
            prestretch2: If given, the stretch along e₂, another parameter; `prestretch` is then along e₁.
        """
        second = {} if prestretch2 is None else {"prestretch2": prestretch2}
        return _composite().Prestretched(self, {"prestretch": prestretch, **second})

    def check_range(self, name: str, low: float, high: float) -> None:
        """Raise `InputError` unless the parameter `name` may take all values from `low` to `high`."""
        self._require_known([name])
        least, most = limits = self.limits[name]
        strict = isinstance(limits, Above)
        finite = low < math.inf and high > -math.inf
        if finite and (low > least if strict else low >= least) and high <= most:
            return
        rules = [f"{'>' if strict else '≥'} {least:g}"] * (least > -math.inf)
        rules += [f"≤ {most:g}"] * (most < math.inf)
        found = f"ranges from {low:g} to {high:g}" if low < high else f"is {low:g}"
        rule = " and ".join(rules) or "finite"
        raise InputError(f"{name} {found}, but in the law '{self.name}' it must be {rule}.")

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{name}={value!r}' for name, value in self.parameters.items())})"

    def _typical(self, name: str) -> float:
        if isinstance(value := self.typical.get(name, self.defaults.get(name)), Real):
            return float(value)
        low, high = self.limits[name]
        if low < 1 < high:
            return 1.0
        return (low + high) / 2 if high - low < math.inf else 2 * low if low >= 1 else high - 1

    def _require_known(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.parameter_names:
                hint = suggestion(name, self.parameter_names)
                raise InputError(f"The law '{self.name}' has no parameter '{name}'. {hint}")


def _composite() -> Any:
    from dolfinx_klshell.materials import composite  # late, since its classes derive from Law

    return composite


def define_law(
    law: type[Law],
    function: Callable[..., Any],
    name: str,
    parameters: Sequence[str],
    defaults: Mapping[str, Any],
    limits: Limits,
    typical: Mapping[str, float],
    requires_flat: bool,
) -> type[Law]:
    """Complete the class that a decorator returns in place of `function`."""
    for key in (*limits, *defaults, *typical):
        if key not in parameters:
            raise InputError(f"The law '{name}' has no parameter '{key}'. {suggestion(key, parameters)}")
    law.name, law.parameter_names, law.requires_flat = name, tuple(parameters), requires_flat
    law.defaults, law.limits = dict(defaults), {key: limits.get(key, UNLIMITED) for key in parameters}
    law.typical = dict(typical)
    for attribute in ("__name__", "__qualname__", "__module__", "__doc__"):
        setattr(law, attribute, getattr(function, attribute, name))
    return law


class CompiledLaw(Law):
    """A law that runs two numba kernels, of the signatures `EVALUATE` and `SENSITIVITY`."""

    _evaluate: Any
    _sensitivity: Any

    def evaluate(
        self, strain: Array, curvature: Array, values: Array, stress: Array, tangent: Array | None = None
    ) -> None:
        n = self._count_points(strain, curvature, values)
        self._require_shape("stress", stress, (n, 6))
        if tangent is not None:
            self._require_shape("tangent", tangent, (n, 6, 6))
        self._evaluate(strain, curvature, values, stress, NO_TANGENT if tangent is None else tangent)

    def sensitivity(self, strain: Array, curvature: Array, values: Array) -> Array:
        derivative = np.zeros((self._count_points(strain, curvature, values), len(self.parameters), 6))
        self._sensitivity(strain, curvature, values, derivative)
        return derivative

    def _count_points(self, strain: Array, curvature: Array, values: Array) -> int:
        n = len(strain)
        self._require_shape("strain", strain, (n, 6))
        self._require_shape("curvature", curvature, (n, 3))
        self._require_shape("values", values, (n, len(self.parameters)))
        return n

    def _require_shape(self, what: str, array: Array, shape: tuple[int, ...]) -> None:
        # Compiled code checks no index.
        if array.shape != shape:
            raise InputError(f"The law '{self.name}' needs {what} of shape {shape}, not {array.shape}.")
