"""The manual names every key of the case file."""

import re
from pathlib import Path

from dolfinx_klshell.io.case import schema

DOCS = Path(__file__).parents[2] / "docs"
PAGES = "case-file.md", "measurements.md", "geometry.md"


def keys(table):
    return set(table.model_fields).union(*map(keys, table.__subclasses__()))


def test_every_key_is_documented():
    pages = "".join((DOCS / name).read_text("utf-8") for name in PAGES)
    assert keys(schema.Table) <= set(re.findall(r"\w+", pages))
