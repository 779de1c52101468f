"""A case file's text, and errors that name their place in it."""

import inspect
import json
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

from pydantic import BaseModel, ValidationError

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.io.case.lines import Key, key_lines
from dolfinx_klshell.io.text import open_bytes, read_text
from dolfinx_klshell.materials.law import suggestion

FORMAT = 1
MAX_BYTES = 2**22

T = TypeVar("T")
Model = TypeVar("Model", bound=BaseModel)

_EXPECTED = {
    "model_type": "a table",
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list in brackets",
}


class _Located(InputError):
    """An error that already names its place."""


class Source:
    """A parsed case file. Construction is collective.

    Attributes:
        text: The decoded file.
        data: Its tables.
        files: The case file, and those that it has named so far.
    """

    def __init__(self, path: Path, comm: MPI.Intracomm) -> None:
        self.path, self.comm, self.files = path, comm, [path]
        self.text = on_root(comm, self._read)
        self.data = self._parse()
        version = self.data.get("format", FORMAT)
        if type(version) is int and version > FORMAT:
            raise self.error(
                ("format",),
                f"This file has format {version}, and this version of dolfinx-klshell reads format {FORMAT}. "
                "Update it.",
            )

    def _read(self) -> str:
        open_bytes(self.path, MAX_BYTES).close()
        # Web pages and word processors turn blanks into ones that TOML does not know.
        return read_text(self.path).replace("\xa0", " ").rstrip("\x1a")

    def _parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except (ValueError, RecursionError) as error:
            cause, _, place = str(error).partition(" (at ")
        lines, found = self.text.rstrip("\n").split("\n"), re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()
        if re.search("[“”‘’„]", line):
            remedy = 'Use straight quotes, ".'
        elif "\\" in line:
            remedy = "Write paths with / in place of \\."
        else:
            remedy = "Write each key = value once, with text in quotes and numbers such as 0.5 or 1e-3."
        raise InputError(f"{self.path}, line {number}: {line[:80]!r} is not valid TOML: {cause}. {remedy}")

    def error(self, key: Key, message: str) -> InputError:
        """An error at the line of `key`, or of the nearest table around it."""
        lines = key_lines(self.text)
        while key and key not in lines:
            key = key[:-1]
        return _Located(f"{self.path}, line {lines[key]}: {message}" if key else f"{self.path}: {message}")

    @contextmanager
    def at(self, key: Key, clues: Mapping[str, Key] | None = None) -> Iterator[None]:
        """Place the block's errors: at the first of `clues` that is a word of the message, else at `key`."""
        try:
            yield
        except _Located:
            raise
        except InputError as error:
            for word, place in (clues or {}).items():
                if re.search(rf"(?<!\w){re.escape(word)}(?!\w)", str(error)):
                    raise self.error(place, str(error)) from None
            raise self.error(key, str(error)) from None

    def file(self, name: str) -> Path:
        """The path of a file that the case names."""
        path = self.path.parent / name.replace("\\", "/")
        self.files.append(path)
        return path

    def validate(self, model: type[Model], data: Any, key: Key = ()) -> Model:
        """Check the table `data`, which stands at `key`."""
        try:
            return model.model_validate(data)
        except ValidationError as error:
            # A misspelt key also shows as a missing one, so it goes first.
            first = min(error.errors(), key=lambda item: item["type"] != "unknown_key")
        key, kind, context = (*key, *first["loc"]), first["type"], first.get("ctx", {})
        name = next((part for part in reversed(key) if isinstance(part, str)), "")
        if kind == "unknown_key":
            raise self.unknown_key(key, context["key"], context["known"])
        if kind == "missing":
            raise self.error(key, f"{_title(key[:-1])} needs the key '{name}'. Add it.")
        if kind == "list_type" and isinstance(first["input"], dict) and name != "reactions":
            raise self.error(key, f"Write [[{name}]] with double brackets, since there can be several.")
        expected = context.get("expected") or _EXPECTED.get(kind) or first["msg"].partition("should be ")[2]
        subject = f"Each entry of {name}" if isinstance(key[-1], int) else name
        given = json.dumps(first["input"], default=str, ensure_ascii=False)
        raise self.error(key, f"{subject} must be {expected}, not {given[:80]}.")

    def unknown_key(self, table: Key, name: str, known: list[str]) -> InputError:
        return self.error((*table, name), f"{_title(table)} has no key '{name}'. {suggestion(name, known)}")

    def call(self, function: Callable[..., T], arguments: Mapping[str, Any], key: Key, **fixed: Any) -> T:
        """Call a function of the API with the table at `key`, whose keys must be its arguments."""
        parameters = {n: p for n, p in inspect.signature(function).parameters.items() if n not in fixed}
        for name in arguments:
            if name not in parameters:
                raise self.unknown_key(key, name, list(parameters))
        for name, parameter in parameters.items():
            if parameter.default is parameter.empty and name not in arguments:
                raise self.error(key, f"{_title(key)} needs the key '{name}'. Add it.")
        # Once its place has been checked, all that can be wrong with a load is its value.
        with self.at((*key, "value"), {name: (*key, name) for name in arguments}):
            return function(**arguments, **fixed)


def _title(table: Key) -> str:
    """A table as the user wrote it."""
    names = ".".join(part for part in table if isinstance(part, str))
    return "The case" if not table else f"This [[{names}]]" if isinstance(table[-1], int) else f"[{names}]"
