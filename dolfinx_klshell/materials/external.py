"""Any function of arrays as a law, in the calling convention of dolfinx-external-operator."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.law import Array, Law, Limits, define_law

# Multi-indices: how often the stress is differentiated by each operand (strain, curvature, values).
_STRESS, _TANGENT, _SENSITIVITY = (0, 0, 0), (1, 0, 0), (0, 0, 1)
_MEANING = {_STRESS: "stress", _TANGENT: "tangent", _SENSITIVITY: "parameter derivatives"}


def array_law(
    *,
    parameters: Sequence[str],
    defaults: Mapping[str, Any] | None = None,
    name: str | None = None,
    limits: Limits | None = None,
    typical: Mapping[str, float] | None = None,
    requires_flat: bool = False,
) -> Callable[[Callable[..., Any]], type[Law]]:
    """Decorator: make a subclass of `Law` from an external function, written with NumPy, JAX or the like.

    The external function takes a multi-index and returns a function of the three operands `strain` (n, 6),
    `curvature` (n, 3) and `values` (n, k). That function returns, in double precision, flattened or not,
    and alone or as the first item of a tuple:

    - for (0, 0, 0), the stress, (n, 6);
    - for (1, 0, 0), ∂stress/∂strain, (n, 6, 6);
    - for (0, 0, 1), ∂stress/∂values, (n, 6, k). Only identification asks for it.

    Args:
        parameters: The names of the k parameters.
        defaults: The values of the optional ones.
        name: The law's name in messages; by default that of the function.
        limits: The admissible range (low, high), ends included, of any of the parameters.
        typical: Values from which a fit can start. Of moduli, only the ratios count.
        requires_flat: Whether to refuse a curved reference surface.
    """
    names = [parameters] if isinstance(parameters, str) else parameters

    def decorate(external: Callable[..., Any]) -> type[Law]:
        class Defined(_ArrayLaw):
            _external = staticmethod(external)

        title = name or external.__name__
        tables = defaults or {}, limits or {}, typical or {}
        return define_law(Defined, external, title, names, *tables, requires_flat)

    return decorate


class _ArrayLaw(Law):
    _external: Any

    def evaluate(
        self, strain: Array, curvature: Array, values: Array, stress: Array, tangent: Array | None = None
    ) -> None:
        stress[:] = self._call(_STRESS, (len(strain), 6), strain, curvature, values)
        if tangent is not None:
            tangent[:] = self._call(_TANGENT, (len(strain), 6, 6), strain, curvature, values)

    def sensitivity(self, strain: Array, curvature: Array, values: Array) -> Array:
        shape = (len(strain), 6, len(self.parameters))
        return self._call(_SENSITIVITY, shape, strain, curvature, values).transpose(0, 2, 1).copy()

    def _call(self, index: tuple[int, int, int], shape: tuple[int, ...], *operands: Array) -> Array:
        what = f"its {_MEANING[index]}, multi-index {index}"
        try:
            function = self._external(index)
        except (NotImplementedError, LookupError):
            function = None
        if not callable(function) or function is NotImplementedError:
            raise InputError(f"The law '{self.name}' gives no function for {what}.")
        if 0 in shape:  # a rank without cells: few functions are written for empty arrays
            return np.empty(shape)

        try:
            with np.errstate(all="ignore"):
                # Copies are contiguous, and the function is free to change them.
                result = function(*(operand.copy() for operand in operands))
        except (ArithmeticError, np.linalg.LinAlgError):
            return np.full(shape, np.nan)  # an inadmissible trial state: the solver shortens its step

        result = np.asarray(result[0] if isinstance(result, tuple) else result)
        if result.shape not in (shape, (math.prod(shape),)):
            raise InputError(
                f"The law '{self.name}' returned the shape {result.shape} for {what}. "
                f"Expected {shape}, or that flattened."
            )
        if result.dtype != np.float64:
            raise InputError(
                f"The law '{self.name}' returned {result.dtype} for {what}. Expected float64; "
                "with JAX, call jax.config.update('jax_enable_x64', True)."
            )
        return result.reshape(shape)
