"""Experiments that show why some errors differ from the printed ones. Each prints a table."""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from . import bending_jump, wall
from .cases import cases
from .pictures import header, row, say
from .repeats import Outcome, identify, outcomes
from .study import CACHE, Case, Study
from .table import PRINTED, folder_of, ours, theirs, verdict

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
    """Case 2.5 has more unknowns than the strip has curvatures, so its optimum is a flat valley."""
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


def points(cases: Cases) -> Rows:
    """Case 2.2 with three times the points, as many as the fine strip has control points."""
    yield "Points", "δmax", "δave"
    case = cases["2.2"]
    for count, name in (case.points, "2.2"), (3 * case.points, "2.2-more-points"):
        draws = outcomes(replace(case, points=count), comm, 25, folder_of(name, case))
        yield count, *map(ours, np.transpose([draw.errors["c"] for draw in draws]))


def quarter(cases: Cases) -> Rows:
    """Where symmetry is used, the mean over the 25 unknowns in place of the 81 nodes."""
    yield "Case", "Field", "81 nodes", "25 unknowns", "paper", "Verdict"
    for name, case in cases.items():
        if case.symmetry and (case.noise or case.levels > 1):
            draws = outcomes(case, comm, 25, folder_of(name, case))
            for field, printed in PRINTED[name].items():
                errors = _nodal_errors(case, field, [draw.values for draw in draws])
                whole, part, paper = errors.mean(), errors[:, :5, :5].mean(), printed["ave"]
                yield name, field, f"{whole:.2f}", f"{part:.2f}", theirs(paper), verdict(part, paper)


def product(cases: Cases) -> Rows:
    """Case 4.5's error in E and T beside that in E T, the membrane stiffness."""
    yield "Draw", "δave of E", "of T", "of E T"
    case = cases["4.5"]
    nodes = np.reshape(np.meshgrid(*case.knots, indexing="ij"), (2, -1))
    for seed, draw in enumerate(outcomes(case, comm, 2, folder_of("4.5", case))):
        E, T = (draw.values[field] / wall.TRUTH[field](nodes) for field in ("E", "T"))
        yield seed, *(f"{100 * abs(ratio - 1).mean():.2f}" for ratio in (E, T, E * T))


def _nodal_errors(case: Case, field: str, draws: Sequence[Mapping[str, ArrayLike]]) -> np.ndarray:
    """In per cent, (draws, nodes along u, nodes along v)."""
    nodes = np.array(np.meshgrid(*case.knots, indexing="ij"))
    values = np.reshape([draw[field] for draw in draws], (-1, *nodes.shape[1:]))
    return 100 * abs(values / case.study.demo.TRUTH[field](nodes) - 1)


def _errors(outcome: Outcome) -> str:
    return " and ".join(f"{largest:#.3g} / {mean:#.3g}" for largest, mean in outcome.errors.values())


EXPERIMENTS = {f.__name__: f for f in (inflation, zigzag, jump, outline, points, quarter, product)}


def main(name: str, cache: Path = CACHE) -> None:
    """Print one experiment's table. Collective."""
    rows = EXPERIMENTS[name]({number: replace(case, cache=cache) for number, case in cases.items()})
    say(header(next(rows)))
    for cells in rows:
        say(row(cells))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=EXPERIMENTS)
    parser.add_argument("--cache", type=Path, default=CACHE, help=f"as for the table (default: {CACHE})")
    main(**vars(parser.parse_args()))
