"""Build the manual with `sphinx-build -W docs docs/_build`."""

import re
from importlib import metadata

from sphinx.application import Sphinx

project = "dolfinx_klshell"
release = metadata.version("dolfinx-klshell")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "code"  # docstrings put code in single backticks
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True


def allow_plurals(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]) -> None:
    """reStructuredText would not see the end of the code in "`Function`s"."""
    lines[:] = [re.sub(r"(?<=\w)`s\b", r"`\\ s", line) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", allow_plurals)
