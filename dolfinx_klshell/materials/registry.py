"""The names by which a case file calls for a law."""

import importlib.util
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points
from pathlib import Path

from dolfinx_klshell._errors import InputError, suggestion
from dolfinx_klshell.materials import solids
from dolfinx_klshell.materials.canham import NeoHookeCanham
from dolfinx_klshell.materials.elastic import OrthotropicKoiter
from dolfinx_klshell.materials.forms import compressible, plane_strain
from dolfinx_klshell.materials.koiter import Koiter
from dolfinx_klshell.materials.law import Law


def _laws_in(items: Iterable[object]) -> list[type[Law]]:
    return [item for item in items if isinstance(item, type) and issubclass(item, Law)]


_BUILT_IN = {
    law.name: law for law in (Koiter, OrthotropicKoiter, NeoHookeCanham, *_laws_in(vars(solids).values()))
}
_FORMS = {"compressible-": compressible, "plane-strain-": plane_strain}
_from_files: dict[str, type[Law]] = {}


def find_law(name: str) -> type[Law]:
    """The class of the law called `name`, which may start with `compressible-` or `plane-strain-`.

    A name that is not built in is looked up among the `laws_from` files, and then among the entry points
    of the group `dolfinx_klshell.laws`.
    """
    if name in (known := _from_files | _BUILT_IN):
        return known[name]
    registered = {entry.name: entry for entry in entry_points(group="dolfinx_klshell.laws")}
    if name not in registered:
        for prefix, form in _FORMS.items():
            if name.startswith(prefix):
                return form(find_law(name.removeprefix(prefix)))
        hint = suggestion(name, [*known, *registered])
        raise InputError(f"There is no law '{name}'. {hint} For a law of your own, give --laws FILE.py.")
    origin = f"The law '{name}', registered as {registered[name].value},"
    try:
        law = registered[name].load()
    except Exception as error:
        raise InputError(f"{origin} cannot be loaded: {error!r}") from error
    if not (isinstance(law, type) and issubclass(law, Law)):
        raise InputError(f"{origin} must be a subclass of Law, such as the law decorators return.")
    return law


@contextmanager
def laws_from(*paths: str | Path) -> Iterator[None]:
    """Run Python files, and let `find_law` know the laws that they define for the length of the block."""
    before = dict(_from_files)
    try:
        for path in map(Path, paths):
            for law in _defined_in(path):
                if law.name in _BUILT_IN | _from_files:
                    raise InputError(f"{path}: there is a law '{law.name}' already. Give it another name.")
                _from_files[law.name] = law
        yield
    finally:
        _from_files.clear()
        _from_files.update(before)


def _defined_in(path: Path) -> list[type[Law]]:
    spec = importlib.util.spec_from_file_location(f"klshell_laws_{path.stem}", path)
    if not (path.is_file() and spec and spec.loader):
        raise InputError(f"{path} is not a Python file. Name the .py file that defines the law.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == spec.origin]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
    laws = dict.fromkeys(_laws_in(vars(module).values()))
    if not (own := [law for law in laws if not law.__module__.startswith("dolfinx_klshell.")]):
        raise InputError(f"{path} defines no law. Decorate an energy, as with @incompressible_energy.")
    return own
