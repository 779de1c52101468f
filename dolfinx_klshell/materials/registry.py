"""The names by which a case file calls for a law."""

from importlib.metadata import entry_points

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.canham import NeoHookeCanham
from dolfinx_klshell.materials.koiter import Koiter
from dolfinx_klshell.materials.law import Law, suggestion
from dolfinx_klshell.materials.solids import GasserOgdenHolzapfel, MooneyRivlin, NeoHooke, Ogden

_BUILT_IN: dict[str, type[Law]] = {
    law.name: law for law in (Koiter, NeoHookeCanham, NeoHooke, MooneyRivlin, Ogden, GasserOgdenHolzapfel)
}


def find_law(name: str) -> type[Law]:
    """The class of the law called `name`.

    A name that is not built in is looked up among the entry points of the group `dolfinx_klshell.laws`.
    """
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    registered = {entry.name: entry for entry in entry_points(group="dolfinx_klshell.laws")}
    if name not in registered:
        raise InputError(f"There is no law '{name}'. {suggestion(name, [*_BUILT_IN, *registered])}")
    origin = f"The law '{name}', registered as {registered[name].value},"
    try:
        law = registered[name].load()
    except Exception as error:
        raise InputError(f"{origin} cannot be loaded: {error!r}") from error
    if not (isinstance(law, type) and issubclass(law, Law)):
        raise InputError(f"{origin} must be a subclass of Law, such as the law decorators return.")
    return law
