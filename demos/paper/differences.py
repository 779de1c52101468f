"""Experiments that show why some errors differ from the printed ones. Each prints a table."""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from scipy.optimize import least_squares

from . import bending_jump, wall
from .cases import cases
from .pictures import say
from .repeats import Outcome, identify, outcomes
from .study import CACHE, Case, Study
from .table import PRINTED, folder_of, limit, theirs

Rows = Iterator[Sequence[object]]
Cases = Mapping[str, Case]
comm = MPI.COMM_WORLD


def inflation(cases: Cases) -> Rows:
    """Data from the analysis mesh itself, which hides that mesh's error, beside fine data."""
    yield "Case", "Elements", "Data from", "δmax / δave", "paper"
    for name in "3.1", "3.2", "3.3":
        case, printed = cases[name], PRINTED[name].values()
        paper = " and ".join(f"{errors['max']} / {errors['ave']}" for errors in printed)
        n, fine = case.elements, case.study.fine
        for elements, data in (n, n), (n, fine), (2 * n, fine):
            varied = replace(case, elements=elements, study=replace(case.study, fine=data, grids=()))
            yield name, f"{elements}²", f"{data}²", _errors(identify(varied, comm)), paper


def zigzag(cases: Cases) -> Rows:
    """Case 2.5 has more unknowns than the strip has curvatures, so its start decides its error."""
    yield "Start", "Regularization", "Objective", "δmax / δave"
    for start, regularization in (1e-3, "none"), (2e-3, "none"), (4e-3, "none"), (2e-3, "auto"):
        outcome = identify(replace(cases["2.5"], start={"c": start}), comm, regularization=regularization)
        yield start, regularization, f"{outcome.objective:.1e}", _errors(outcome)


def jump(cases: Cases) -> Rows:
    """Case 2.8 beside a beam that shares no code with the shell."""
    yield "Elements", "Shell: δmax / δave", "Beam: δmax / δave"
    for elements in 100, 200:
        shell, beam = identify(replace(cases["2.8"], elements=elements), comm), beam_errors(elements)
        yield elements, _errors(shell), f"{beam.max():#.3g} / {beam.mean():#.3g}"


def beam_errors(elements: int, samples: int = 40_000) -> np.ndarray:
    """Case 2.8's nodal errors in per cent, for a linear beam that curves by M / (mean c) in each element."""
    u, exact = (np.arange(samples) + 0.5) / samples, bending_jump.jump(np.array([bending_jump.KNOTS]))

    def deflection(c: np.ndarray, pieces: int) -> np.ndarray:
        stiffness = np.interp(u, bending_jump.KNOTS, c).reshape(pieces, -1).mean(axis=1)
        w = np.cumsum(np.cumsum(np.repeat(1 / stiffness, samples // pieces)))
        return w - w[-1] * (u + 0.5 / samples)

    data = deflection(exact, samples)
    fit = least_squares(
        lambda x: (deflection(x * exact, elements) - data) / data.min(), np.ones(4), gtol=1e-14
    )
    return 100 * abs(fit.x - 1)


def outline(cases: Cases) -> Rows:
    """Case 4.1 on walls of other outlines, with data from 84² elements."""
    yield "Taper", "δmax / δave of E and T"
    for taper in 0.45, 0.1, -0.5:
        changed = {"__name__": f"wall_taper_{100 * taper:.0f}", "surface": partial(wall.surface, taper=taper)}
        study = Study(SimpleNamespace(**vars(wall) | changed), fine=84, grids=())
        yield taper, _errors(identify(replace(cases["4.1"], study=study), comm))


def quarter(cases: Cases) -> Rows:
    """Where symmetry is used, the mean over the 25 unknowns in place of the 81 nodes."""
    yield "Case", "Field", "81 nodes", "25 unknowns", "paper", "Verdict"
    for name, case in cases.items():
        if case.symmetry and (case.noise or case.levels > 1):
            draws = outcomes(case, comm, 25, folder_of(name, case))
            nodes = np.array(np.meshgrid(*case.knots, indexing="ij"))
            for field, printed in PRINTED[name].items():
                values = np.reshape([draw.values[field] for draw in draws], (-1, *nodes.shape[1:]))
                errors = 100 * abs(values / case.study.demo.TRUTH[field](nodes) - 1)
                whole, part = errors.mean(), errors[:, :5, :5].mean()
                verdict = "met" if part <= limit(printed["ave"]) else "**missed**"
                yield name, field, f"{whole:.2f}", f"{part:.2f}", theirs(printed["ave"]), verdict


def _errors(outcome: Outcome) -> str:
    return " and ".join(f"{largest:#.3g} / {mean:#.3g}" for largest, mean in outcome.errors.values())


EXPERIMENTS = {function.__name__: function for function in (inflation, zigzag, jump, outline, quarter)}


def main(name: str, cache: Path = CACHE) -> None:
    """Print one experiment's table. Collective."""
    rows = EXPERIMENTS[name]({number: replace(case, cache=cache) for number, case in cases.items()})
    header = next(rows)
    say(f"| {' | '.join(map(str, header))} |\n{len(header) * '|---'}|")
    for row in rows:
        say(f"| {' | '.join(map(str, row))} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=EXPERIMENTS)
    parser.add_argument("--cache", type=Path, default=CACHE, help=f"as for the table (default: {CACHE})")
    main(**vars(parser.parse_args()))
