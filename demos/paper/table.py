"""Run the paper's cases, and write their errors beside the printed ones as a Markdown table.

Stop it at any time: the fine data and each finished draw are kept, and the next run goes on from them. Under
mpirun the draws run side by side. Delete the cache's `results` after a change to the solver.
"""

import argparse
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._parallel import on_root

from .cases import cases
from .pictures import header, row, say
from .repeats import Outcome, outcomes
from .study import CACHE, Case

PRINTED = tomllib.loads(Path(__file__).with_name("printed.toml").read_text())
SETTING = "Case", "Elements", "Material", "Points × loads", "Noise × draws"
COLUMNS = *SETTING, "Field", "δmax", "paper", "δave", "paper", "Verdict"


def verdict(mean: float, printed: float | Sequence[float]) -> str:
    """Whether a mean error is at most 15 %, or with noise two standard deviations, above the printed one."""
    limit = printed[0] + 2 * printed[1] if isinstance(printed, Sequence) else 1.15 * printed
    return "met" if mean <= limit else "**missed**"


def rows(name: str, case: Case, draws: Sequence[Outcome]) -> Iterator[str]:
    """A case's lines of the table, one for each field."""
    square = "" if case.study.strip else "²"
    sizes = [f"{n}{square}" for n in (case.elements, len(case.knots[0]) - 1, case.points)]
    noise = f"{100 * case.noise:g} % × {len(draws)}" if case.noise else "none"
    setting = [name, *sizes[:2], f"{sizes[2]} × {case.levels}", noise]
    unfinished = sum(not draw.converged for draw in draws)
    for field, printed in PRINTED[name].items():
        largest, mean = np.transpose([draw.errors[field] for draw in draws])
        judged = verdict(mean.mean(), printed["ave"]) + (
            f", {unfinished} not converged" if unfinished else ""
        )
        numbers = ours(largest), theirs(printed["max"]), ours(mean), theirs(printed["ave"])
        yield row([*setting, field, *numbers, judged])
        setting = [""] * len(setting)


def ours(values: np.ndarray) -> str:
    """The mean over the draws, and their standard deviation if there are several."""
    return f"{values.mean():#.3g}" + (f" ± {values.std(ddof=1):#.2g}" if len(values) > 1 else "")


def theirs(printed: float | Sequence[float]) -> str:
    """A printed error, with its standard deviation if it has one."""
    return " ± ".join(f"{number:g}" for number in np.atleast_1d(printed))


def folder_of(name: str, case: Case) -> Path:
    """Where a case's finished draws are kept."""
    return case.cache / "results" / f"{name}-data-{case.study.fine}"


def main(names: Sequence[str], repeats: int = 25, cache: Path = CACHE, fine: int | None = None) -> str:
    """Run the named cases, and return their table. Collective."""
    lines = [header(COLUMNS)]
    say(lines[0])
    for name in names:
        study = cases[name].study
        case = replace(cases[name], study=replace(study, fine=fine or study.fine), cache=cache)
        for line in rows(name, case, outcomes(case, MPI.COMM_WORLD, repeats, folder_of(name, case))):
            say(line)
            lines.append(line)
    table = "\n".join(lines) + "\n"
    on_root(MPI.COMM_WORLD, lambda: (cache / "table.md").write_text(table, encoding="utf-8"))
    return table


def parse(arguments: Sequence[str] | None = None) -> argparse.Namespace:
    """The arguments of `main`, from the command line."""
    parser = argparse.ArgumentParser(prog="python -m demos.paper.table", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="1.12, or 1 for 1.1 to 1.12 (default: all)")
    parser.add_argument("--repeats", type=int, default=25, help="draws of a noisy case (default: 25)")
    parser.add_argument("--cache", type=Path, default=CACHE, help=f"for data and table.md (default: {CACHE})")
    parser.add_argument("--fine", type=int, help="elements along a side of the mesh that makes the data")
    options = parser.parse_args(arguments)

    aliases = {name: {name, name.partition(".")[0]} for name in cases}
    if unknown := set(options.names).difference(*aliases.values()):
        parser.error(f"there is no case {min(unknown)}; choose from {', '.join(cases)}")
    options.names = [name for name in cases if not options.names or aliases[name] & set(options.names)]
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    if options.fine is not None and options.fine < 2 * max(cases[name].elements for name in options.names):
        parser.error("--fine must be at least twice as fine as the meshes that fit the data")
    return options


if __name__ == "__main__":
    main(**vars(parse()))
