"""Decorators that turn a strain energy into a law. SymPy is imported when such a law is first created."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, Literal

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.law import POISSON, POSITIVE, Above, CompiledLaw, Law, Limits, define_law

Kind = Literal["surface", "incompressible", "compressible", "plane strain"]
PLANE_STRAIN_POISSON = Above((-1.0, 0.499))  # at 1/2 the area could not change


def surface_energy(
    energy: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    limits: Limits | None = None,
    typical: Mapping[str, float] | None = None,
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
        typical: Values from which a fit can start. Of moduli, only the ratios count.
        requires_flat: Whether to refuse a curved reference surface.
    """
    return _decorator(energy, "surface", name, limits, typical, requires_flat)


def incompressible_energy(
    energy: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    limits: Limits | None = None,
    typical: Mapping[str, float] | None = None,
) -> Any:
    """Decorator: make a subclass of `Law` from an incompressible solid's energy per volume.

    The energy is integrated through the thickness under plane stress, at three Gauss points. Its first
    argument is the state of a layer, with the 3 × 3 SymPy matrices `C` and `E` in the frame (e₁, e₂, N),
    the invariants `I1` and `I2`, and the three principal `stretches`. Its other arguments are the law's
    parameters, to which the reference thickness `T` is added. The keywords are those of `surface_energy`.
    """
    return _decorator(energy, "incompressible", name, limits, typical)


def compressible_energy(
    energy: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    limits: Limits | None = None,
    typical: Mapping[str, float] | None = None,
) -> Any:
    """Decorator: make a subclass of `Law` from a compressible solid's energy per reference volume.

    It is used as `incompressible_energy` is. The layer also has the ratio of volumes `J`, which follows from
    plane stress, and its `isochoric` part. A term in `J` alone may have a denominator that becomes zero, as
    1 − 2ν does: the solid is then exactly incompressible.
    """
    return _decorator(energy, "compressible", name, limits, typical)


@dataclasses.dataclass(frozen=True)
class Definition:
    """What a law is generated from. The `energy` takes the state and a dictionary of the parameters."""

    energy: Callable[[Any, Mapping[str, Any]], Any]
    kind: Kind
    name: str
    parameters: tuple[str, ...]
    defaults: Mapping[str, Any]
    limits: Limits
    typical: Mapping[str, float]
    requires_flat: bool = False

    def with_bulk(self) -> "Definition":
        """The compressible form of an incompressible solid, which has the further parameter `nu`."""
        if "nu" in self.parameters:
            raise InputError(f"The law '{self.name}' has a parameter nu, which its compressible form needs.")

        def energy(layer: Any, q: Mapping[str, Any]) -> Any:
            from dolfinx_klshell.materials.volume import with_bulk

            return with_bulk(lambda solid: self.energy(solid, q), layer, q["nu"])

        parameters = (*(name for name in self.parameters if name != "T"), "nu", "T")
        limits, typical = {**self.limits, "nu": POISSON}, {**self.typical, "nu": 0.4}
        name = f"compressible-{self.name}"
        return Definition(energy, "compressible", name, parameters, self.defaults, limits, typical)

    def under_plane_strain(self) -> "Definition":
        """A compressible solid that keeps its thickness."""
        name = f"plane-strain-{self.name.removeprefix('compressible-')}"
        limits = {key: PLANE_STRAIN_POISSON if x is POISSON else x for key, x in self.limits.items()}
        return dataclasses.replace(self, kind="plane strain", name=name, limits=limits)

    def law(self, function: Callable[..., Any]) -> type[Law]:
        """The class, with the name and docstring of `function`."""
        definition = self

        @functools.cache
        def kernels() -> ModuleType:
            from dolfinx_klshell.materials.generate import load_kernels

            try:
                return load_kernels(self.energy, self.parameters, self.kind)
            except InputError as error:
                raise InputError(f"The energy of the law '{self.name}' cannot be used: {error}.") from error

        class EnergyLaw(CompiledLaw):
            _definition = definition

            def __init__(self, /, **parameters: Any) -> None:
                super().__init__(**parameters)
                self._evaluate, self._sensitivity = kernels().evaluate, kernels().sensitivity

        tables = self.defaults, self.limits, self.typical
        return define_law(EnergyLaw, function, self.name, self.parameters, *tables, self.requires_flat)


def _decorator(
    energy: Callable[..., Any] | None,
    kind: Kind,
    name: str | None,
    limits: Limits | None,
    typical: Mapping[str, float] | None,
    requires_flat: bool = False,
) -> Any:
    def decorate(energy: Callable[..., Any]) -> type[Law]:
        title = name or energy.__name__
        arguments = list(inspect.signature(energy).parameters.values())
        if not arguments or any(
            a.kind not in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY) for a in arguments[1:]
        ):
            raise InputError(
                f"The energy of the law '{title}' must take the state, then each parameter by name."
            )
        own = [a.name for a in arguments[1:]]
        thickness = {} if kind == "surface" else {"T": POSITIVE}
        return Definition(
            energy=lambda state, q: energy(state, **{key: q[key] for key in own}),
            kind=kind,
            name=title,
            parameters=tuple(dict.fromkeys([*own, *thickness])),
            defaults={a.name: a.default for a in arguments[1:] if a.default is not a.empty},
            limits={**thickness, **(limits or {})},
            typical=typical or {},
            requires_flat=requires_flat,
        ).law(energy)

    return decorate if energy is None else decorate(energy)
