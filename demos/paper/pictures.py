"""How a demo shows its result. Nothing is drawn unless a folder is given."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import dolfinx_klshell as kl

Formula = Callable[[np.ndarray], np.ndarray]
"""A field as a function of u = x[0] and v = x[1]."""


def run(main: Callable[..., float], description: str | None) -> None:
    """Call a demo's `main` from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    say(f"Mean error: {100 * main(out=parser.parse_args().out):.3g} %")


def say(text: str) -> None:
    """Print on the first rank."""
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def row(cells: Iterable[object]) -> str:
    """A line of a Markdown table."""
    return f"| {' | '.join(map(str, cells))} |"


def header(cells: Sequence[object]) -> str:
    """Its first two lines."""
    return f"{row(cells)}\n{len(cells) * '|---'}|"


@contextmanager
def panels(out: Path, name: str, rows: int, columns: int, scale: float = 1.0) -> Iterator[np.ndarray]:
    """Axes (rows, columns) of a figure that the first rank then saves."""
    figure = Figure((3.3 * scale * columns, 2.7 * scale * rows), layout="constrained")
    yield figure.subplots(rows, columns, squeeze=False)
    if MPI.COMM_WORLD.rank == 0:
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / f"paper-{name}.png", dpi=80)


def maps(result: kl.Identification, truth: Mapping[str, Formula], out: Path | None, name: str) -> None:
    """Each field over (u, v): exact, identified, and the error at the material nodes."""
    if out is None:
        return
    dense = np.array(np.meshgrid(*2 * [np.linspace(0, 1, 65)], indexing="ij"))
    with panels(out, name, len(truth), 3) as axes:
        for panel, (field, estimate) in zip(axes, result.parameters.items(), strict=True):
            nodes = estimate.uv.T.reshape(2, len(np.unique(estimate.uv[:, 0])), -1)
            exact, found = truth[field](dense), estimate.values.reshape(nodes.shape[1:])
            error = 100 * (found / truth[field](nodes) - 1)
            for ax, uv, values in (panel[0], dense, exact), (panel[1], nodes, found):
                shown = ax.contourf(*uv, values, np.linspace(0.9 * exact.min(), 1.1 * exact.max(), 16))
            panel[1].figure.colorbar(shown, ax=panel[1], format="%.3g")
            shown = panel[2].pcolormesh(
                *nodes, error, cmap="RdBu_r", clim=abs(error).max() * np.array([-1, 1])
            )
            panel[2].figure.colorbar(shown, ax=panel[2])
            for ax, title in zip(panel, ("exact", "identified", "error in %"), strict=True):
                ax.set(title=f"{field}, {title}", xlabel="u", ylabel="v", xlim=(0, 1), ylim=(0, 1), aspect=1)


def profile(result: kl.Identification, truth: Mapping[str, Formula], out: Path | None, name: str) -> None:
    """A strip from the side at each load, its one field along it, and the error at the material nodes."""
    if out is None:
        return
    ((field, estimate),) = result.parameters.items()
    line = np.column_stack([np.linspace(0, 1, 401), np.full(401, 0.5)])
    u, found = estimate.uv[::2, 0], estimate.values[::2]
    with panels(out, name, 1, 3) as ((side, values, errors),):
        for solution in (comparison.solution for comparison in result.comparisons):
            x, _, z = (solution.space.surface.evaluate(line) + solution.displacement(line)).T
            side.plot(x, z, color="C0")
        side.set(title="fitted shape", xlabel="x", ylabel="z")
        side.axis("equal")
        values.plot(line[:, 0], truth[field](line.T), color="0.5", label="exact")
        values.plot(u, found, "o", label="identified")
        values.set(title=field, xlabel="u")
        values.legend()
        errors.plot(u, 100 * (found / truth[field](u[None]) - 1), "o")
        errors.set(title="error in %", xlabel="u")
