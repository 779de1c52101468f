"""The compressible and the plane-strain form of a solid."""

import functools

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.elastic import PlaneStrainKoiter
from dolfinx_klshell.materials.energy import Definition
from dolfinx_klshell.materials.koiter import Koiter
from dolfinx_klshell.materials.law import Law
from dolfinx_klshell.materials.solids import CompressibleNeoHooke, NeoHooke


@functools.cache
def compressible(law: type[Law]) -> type[Law]:
    """The class of an incompressible solid's compressible form, which also takes Poisson's ratio `nu`.

    Its energy is W(C̄) + K/2 (ln J)², but for `NeoHooke`, whose form is `CompressibleNeoHooke`.
    With `nu` = 0.5 it is `law` itself.
    """
    if law is NeoHooke:
        return CompressibleNeoHooke
    definition = _solid(law, "compressible")
    return definition.with_bulk().law(law) if definition.kind == "incompressible" else law


@functools.cache
def plane_strain(law: type[Law]) -> type[Law]:
    """The class of `Koiter` or of a solid's compressible form, for a slice that keeps its thickness."""
    if law is Koiter:
        return PlaneStrainKoiter
    _solid(law, "plane-strain")
    return _solid(compressible(law), "plane-strain").under_plane_strain().law(law)


def _solid(law: type[Law], form: str) -> Definition:
    if not isinstance(law, type):
        raise InputError(f"The {form} form is made from the class of a law, not from {law!r}.")
    definition = getattr(law, "_definition", None)
    if definition is None or definition.kind == "surface":
        raise InputError(
            f"The law '{law.name}' has no {form} form, for it is not defined by an energy per volume."
        )
    return definition
