"""TOML with comments, and with marks where the user must fill in."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

#: In place of a value that the files do not tell. No key accepts it, so it cannot be overlooked.
OPEN = "?"
_COMMENT_COLUMN = 40


class Text:
    """A case file in `folder`, as it is put together."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.lines: list[str] = []

    def comment(self, *lines: str) -> None:
        self.lines += [f"# {' '.join(line.split())}" for line in lines]

    def table(self, heading: str) -> None:
        self.lines += ["", heading]

    def key(self, name: str, value: Any, comment: str = "") -> None:
        line = f"{name} = {self._value(value)}"
        self.lines.append(
            f"{line:<{_COMMENT_COLUMN - 2}}  # {' '.join(comment.split())}" if comment else line
        )

    def _value(self, value: Any) -> str:
        if isinstance(value, Mapping):
            pairs = ", ".join(f"{name} = {self._value(item)}" for name, item in value.items())
            return f"{{ {pairs} }}" if pairs else "{}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(self._value, value))}]"
        if isinstance(value, Path):
            value = os.path.relpath(value.parent.resolve() / value.name, self._folder.resolve())
        if isinstance(value, float):
            return repr(float(f"{value:.8g}") + 0.0)
        return json.dumps(value, ensure_ascii=False)
