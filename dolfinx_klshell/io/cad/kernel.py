"""Access to Open CASCADE, the optional CAD kernel. Its shapes are opaque to the rest of the package."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._errors import InputError


@contextmanager
def kernel(purpose: str) -> Iterator[Any]:
    """The kernel's package, silent. Its failures in the block become one message about `purpose`."""
    try:
        import OCP
    except ImportError as error:
        remedy = (
            "pip install cadquery-ocp-novtk"
            if isinstance(error, ModuleNotFoundError)
            else f"it is installed, but lacks a system library ({error}); on Debian, install libgl1"
        )
        raise InputError(f"{purpose} needs Open CASCADE, the extra `cad`: {remedy}.") from None
    occ: Any = OCP
    for printer in occ.Message.Message.DefaultMessenger_s().Printers():
        printer.SetTraceLevel(occ.Message.Message_Gravity(5))  # above that of failures
    try:
        yield occ
    except Exception as error:
        if not type(error).__module__.startswith("OCP"):
            raise
        raise InputError(
            f"{purpose} failed in Open CASCADE ({str(error).strip() or type(error).__name__}). "
            "Repair the model in its CAD program, and export it again."
        ) from None


def parts(shape: Any, kind: str) -> list[Any]:
    """The parts of a shape that are a "Face", "Wire" or "Edge", each once."""
    with kernel("Reading it") as occ:
        found = occ.collections.IndexedMap_TopoDS_Shape_TopTools_ShapeMapHasher()
        occ.TopExp.TopExp.MapShapes_s(shape, getattr(occ.TopAbs, f"TopAbs_{kind.upper()}"), found)
        return [getattr(occ.TopoDS.TopoDS, kind)(found.FindKey(k + 1)) for k in range(found.Extent())]


def load(reader: Any, data: bytes) -> None:
    """Let a reader parse text that has been decoded and tidied here."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model"
        path.write_bytes(data)
        if reader.ReadFile(str(path)).name != "IFSelect_RetDone":
            raise InputError("The file is damaged or cut short. Export it again.")


def require_whole(reader: Any) -> None:
    """Raise if a reader has failed at a transfer. It would go on without it, a hole for instance."""
    refuse_failures(reader, reader.WS().TransferReader().TransientProcess().CheckList(True))


def refuse_failures(reader: Any, checks: Any, kinds: tuple[str, ...] = ("",)) -> None:
    """Raise for the first failure that is the whole file's, or an entity's whose class begins so."""
    checks.Start()
    while checks.More():
        check = checks.Value()
        entity = check.Entity() if check.HasEntity() else None
        # A missing name is common, and harmless.
        faults = [text for k in range(check.NbFails()) if "quoted String" not in (text := check.CFail(k + 1))]
        if faults and (entity is None or entity.DynamicType().Name().startswith(kinds)):
            label = "" if entity is None else reader.Model().StringLabel(entity).ToCString()
            subject = f"Entity {label}" if any(digit in label for digit in "123456789") else "A part of it"
            raise InputError(
                f"{subject} cannot be read: {faults[0].strip().rstrip('.')}. Repair the model in its "
                "CAD program, and export it again."
            )
        checks.Next()
