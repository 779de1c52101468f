"""The line of each key in a TOML document, which `tomllib` does not tell."""

import re
import tomllib
from collections.abc import Iterator

Key = tuple[str | int, ...]
"""The way to a value: names in tables, and positions in arrays."""

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|\#[^\n]*'''
    r"""|[\n\[\]{}=,]|[^\n\[\]{}=,"'\#]+""",
    re.DOTALL,
)


def key_lines(text: str) -> dict[Key, int]:
    """The line, from 1, on which each table, key and array entry of a valid document begins."""
    return _Scanner(text).lines


class _Scanner:
    def __init__(self, text: str) -> None:
        self.lines: dict[Key, int] = {}
        self._line, self._tokens = 1, self._split(text)
        self._latest: dict[Key, int] = {}  # the open entry of each array of tables
        table: Key = ()
        for token in self._tokens:
            if token == "[":
                table = self._header()
            elif token != "\n":
                self._pair(table, token)

    def _split(self, text: str) -> Iterator[str]:
        for token in _TOKEN.findall(text):
            if token == "\n" or (token.strip() and not token.startswith("#")):
                yield token
            self._line += token.count("\n")

    def _note(self, key: Key) -> None:
        for length in range(1, len(key) + 1):
            self.lines.setdefault(key[:length], self._line)

    def _names(self, written: str, end: str) -> list[str]:
        """The parts of a dotted key, from its first token up to the token `end`."""
        while (token := next(self._tokens)) != end:
            written += token
        names, nested = [], tomllib.loads(f"{written} = 0")
        while nested:
            [(name, nested)] = nested.items()
            names.append(name)
        return names

    def _header(self) -> Key:
        first = next(self._tokens)
        is_array = first == "["
        *parents, name = self._names("" if is_array else first, "]")
        key: Key = ()
        for parent in parents:
            key += (parent,)
            key += (self._latest[key],) if key in self._latest else ()
        key += (name,)
        if is_array:
            next(self._tokens)
            self._latest[key] = self._latest.get(key, -1) + 1
            key += (self._latest[key],)
        self._note(key)
        return key

    def _pair(self, table: Key, first: str) -> None:
        key = (*table, *self._names(first, "="))
        self._value(key, next(self._tokens))

    def _value(self, key: Key, first: str) -> None:
        self._note(key)
        if closing := {"[": "]", "{": "}"}.get(first):
            count = 0
            while (token := next(self._tokens)) != closing:
                if token in (",", "\n"):
                    continue
                if first == "[":
                    self._value((*key, count), token)
                else:
                    self._pair(key, token)
                count += 1
