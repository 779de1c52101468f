"""A first case file, from the exports of an experiment."""

from dolfinx_klshell.io.draft.case import draft_case

__all__ = ["draft_case"]
