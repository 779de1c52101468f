"""Decorators that turn a strain energy into a law. SymPy is imported when such a law is first created."""

import functools
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.law import POSITIVE, CompiledLaw, Law, Limits, define_law


def surface_energy(
    energy: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    limits: Limits | None = None,
    requires_flat: bool = False,
) -> Any:
    """Decorator: make a subclass of `Law` from an energy per reference area.

    The first argument of the energy is the state of the surface, with the 2 × 2 SymPy matrices `eps`,
    `kappa`, `a`, `a_inv`, `b` and `B`, the area stretch `J`, and the two principal `stretches`. Its other
    arguments are the law's parameters, and may have defaults.

    Args:
        energy: Returns a SymPy expression.
        name: The law's name in messages; by default that of the function.
        limits: The admissible range (low, high), ends included, of any of the parameters.
        requires_flat: Whether to refuse a curved reference surface.
    """
    decorate = functools.partial(_law, name=name, limits=limits, requires_flat=requires_flat, layered=False)
    return decorate if energy is None else decorate(energy)


def incompressible_energy(
    energy: Callable[..., Any] | None = None, /, *, name: str | None = None, limits: Limits | None = None
) -> Any:
    """Decorator: make a subclass of `Law` from an incompressible solid's energy per volume.

    The energy is integrated through the thickness under plane stress, at three Gauss points. Its first
    argument is the state of a layer, with the 3 × 3 SymPy matrices `C` and `E` in the frame (e₁, e₂, N),
    the invariants `I1` and `I2`, and the three principal `stretches`. Its other arguments are the law's
    parameters, to which the reference thickness `T` is added.

    Args:
        energy: Returns a SymPy expression.
        name: The law's name in messages; by default that of the function.
        limits: The admissible range (low, high), ends included, of any of the parameters.
    """
    limits = {"T": POSITIVE, **(limits or {})}
    decorate = functools.partial(_law, name=name, limits=limits, requires_flat=False, layered=True)
    return decorate if energy is None else decorate(energy)


def _law(
    energy: Callable[..., Any], name: str | None, limits: Limits | None, requires_flat: bool, layered: bool
) -> type[Law]:
    name = name or energy.__name__
    arguments = list(inspect.signature(energy).parameters.values())
    if not arguments or any(a.kind not in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY) for a in arguments[1:]):
        raise InputError(f"The energy of the law '{name}' must take the state, then each parameter by name.")
    own = [a.name for a in arguments[1:]]
    names = [*own, "T"] if layered and "T" not in own else own
    defaults = {a.name: a.default for a in arguments[1:] if a.default is not a.empty}

    @functools.cache
    def kernels() -> ModuleType:
        from dolfinx_klshell.materials.generate import load_kernels

        try:
            return load_kernels(lambda state, q: energy(state, **{n: q[n] for n in own}), names, layered)
        except InputError as error:
            raise InputError(f"The energy of the law '{name}' cannot be used: {error}.") from error

    class EnergyLaw(CompiledLaw):
        def __init__(self, /, **parameters: Any) -> None:
            super().__init__(**parameters)
            self._evaluate, self._sensitivity = kernels().evaluate, kernels().sensitivity

    return define_law(EnergyLaw, energy, name, names, defaults, limits or {}, requires_flat)
