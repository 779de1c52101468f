"""Solve the classic shell benchmarks, and compare with the published values.

python demos/shell_benchmarks.py [NAME ...] [--out DIR]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from matplotlib.figure import Figure
from shell_problems import LINEAR, NONLINEAR, compare, table


def main(names: Sequence[str] = (*LINEAR, *NONLINEAR), out: Path | None = None) -> dict[str, float]:
    """The relative error of each problem."""
    errors, lines = {}, []

    # Linear problems have one published displacement each.
    for name in filter(LINEAR.__contains__, names):
        build, published, allowed = LINEAR[name]
        found = build().linear()
        errors[name] = abs(found / published - 1)
        lines.append(f"{name:20} {errors[name]:7.3%} of {allowed:5.2%}  {found:.7g} against {published:.7g}")

    # Nonlinear ones have a table along the path, which is drawn as dots.
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    for panel, name in enumerate(filter(NONLINEAR.__contains__, names), 1):
        build, allowed = NONLINEAR[name]
        benchmark, rows = build(), table(name)
        curve, errors[name] = compare(name, benchmark)
        count = benchmark.shell.factorizations
        lines.append(f"{name:20} {errors[name]:7.3%} of {allowed:5.2%}  {count} factorizations")

        axes = figure.add_subplot(2, 4, panel, title=name.replace("_", " "))
        axes.plot(curve[:, 1:], curve[:, 0], label=list(benchmark.probes))
        axes.plot(rows[:, 1:], rows[:, 0], "k.", markersize=4)
        axes.set(xlabel="displacement", ylabel="load factor")
        axes.legend(frameon=False)

    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(lines))
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            figure.savefig(out / "verification-benchmarks.png", dpi=85)
    return errors


if __name__ == "__main__":
    problems = LINEAR | NONLINEAR
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(problems))
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(problems):
        parser.error(f"no problem is called {', '.join(unknown)}; choose from {', '.join(problems)}")
    errors = main(arguments.names or list(problems), arguments.out)
    assert all(error < problems[name][-1] for name, error in errors.items())
