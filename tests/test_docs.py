"""The manual's code. Blocks marked `python` run in order, as one script a page; `py` marks a fragment."""

import re
import runpy
from pathlib import Path

import pytest

import dolfinx_klshell as kl

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs/tutorial.md"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    """The page with all else blanked, so that a traceback has the page's line numbers."""
    parts = re.split(rf"(?ms)(?<=^```{language}\n)(.*?)(?=^```$)", page.read_text())
    return "".join(part if i % 2 else "\n" * part.count("\n") for i, part in enumerate(parts))


def run(page):
    script = Path(f"{page.stem}_md.py")
    script.write_text(blocks(page, "python"))
    runpy.run_path(str(script), run_name="__main__")


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != TUTORIAL and blocks(page, "python").strip()],
    ids=lambda p: p.stem,
)
def test_page(page):
    run(page)


def test_the_api_page_has_every_export():
    listed = re.findall(r":: (\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert set(kl.__all__) - {"virtual"} <= set(listed)


def test_the_readme_links_every_page():
    linked = {ROOT / name for name in re.findall(r"\((docs/[^)#]+)", PAGES[0].read_text())}
    assert set(PAGES[1:]) - {ROOT / "docs/index.md"} <= linked
    assert not [path for path in linked if not path.exists()]
