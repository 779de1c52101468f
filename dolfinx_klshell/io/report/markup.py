"""Pieces of HTML. Each escapes the text that it is given."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 1240px;
  margin: 2em auto; padding: 0 1.2em; overflow-wrap: anywhere }
h1 { font-size: 1.7em; margin-bottom: .2em }
h2 { font-size: 1.25em; margin-top: 2em; padding-bottom: .2em; border-bottom: 1px solid #d5dae1 }
h3 { font-size: 1.05em; margin-bottom: .3em }
.note { color: #5d6672; margin: .3em 0 }
.warning { background: #fff4e0; border-left: 4px solid #c2570c; padding: .6em 1em; margin: .6em 0 }
.finding { background: #eaf2fb; border-left: 4px solid #0b5cad; padding: .6em 1em; margin: .6em 0 }
.failure { background: #fde8ea; border-left: 4px solid #a3163c; padding: .6em 1em; font-weight: 600 }
.table { overflow-x: auto }
table { border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .3em .9em; border-bottom: 1px solid #e3e7ec; text-align: right; white-space: nowrap }
th { color: #5d6672; font-weight: 600 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.row { display: grid; grid-template-columns: repeat(auto-fit, minmax(300px, max-content)); gap: .5em 1em }
.row > * { max-width: 100%; height: auto }
summary { cursor: pointer; padding: .3em 0; font-weight: 600 }
pre { background: #f4f6f8; padding: 1em; overflow-x: auto; font-size: 13px }
"""


def document(title: str, body: Iterable[str]) -> str:
    """A page that can load nothing and run nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}<style>{_STYLE}</style></head>\n<body>\n{''.join(body)}</body></html>\n"
    )


def tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(tag("th", heading) for heading in headings)]
    lines += ["".join(tag("td", _cell(c)) for c in cells) for cells in rows]
    return f'<div class="table"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>\n'


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def image(png: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">\n'


def row(pieces: Iterable[str]) -> str:
    """Finished pieces, side by side."""
    return f'<div class="row">{"".join(pieces)}</div>\n'


def details(title: str, pieces: Iterable[str], is_open: bool = False) -> str:
    """Finished pieces that fold away."""
    return f"<details{' open' * is_open}>{tag('summary', title)}{''.join(pieces)}</details>\n"
