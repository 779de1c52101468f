"""Living with PETSc's options database and its callbacks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc


@contextmanager
def default_options(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Set options for the length of the block, unless the command line has set them."""
    database = PETSc.Options(prefix or None)
    added = [key for key in options if key not in database]
    for key in added:
        database[key] = options[key]
    try:
        yield
    finally:
        for key in added:
            del database[key]


@contextmanager
def forced_options(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Replace options that are set, for the length of the block."""
    database = PETSc.Options(prefix or None)
    before = {key: database[key] for key in options}
    for key, value in options.items():
        database[key] = value
    try:
        yield
    finally:
        for key, value in before.items():
            database[key] = value


@contextmanager
def callback_errors() -> Iterator[None]:
    """Raise what a Python callback raised, not PETSc's wrapping of it."""
    try:
        yield
    except PETSc.Error as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error) and cause.__cause__ is not None:
            cause = cause.__cause__
        raise cause from cause.__cause__
