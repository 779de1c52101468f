"""Kirchhoff-Love shells and material identification for FEniCSx."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from dolfinx_klshell import _stack

if _TYPE_CHECKING or not _stack.is_command():
    _stack.require_dolfinx()

    from dolfinx_klshell._exports import *  # noqa: F403
    from dolfinx_klshell._exports import __all__  # noqa: F401
else:
    # The command answers --help before it starts DOLFINx, and then imports only what it runs.
    def __getattr__(name: str) -> object:
        from importlib import import_module, util

        if util.find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        return getattr(import_module(f"{__name__}._exports"), name)
