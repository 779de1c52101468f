"""All speed and memory figures, each beside what it is compared with, at one thread per rank.

Run `./run python benchmarks/run.py [NAME ...]` on a quiet machine with two cores or more.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import venv
from functools import cached_property
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
KRATOS = ["Multiphysics", "IgaApplication", "StructuralMechanicsApplication", "LinearSolversApplication"]
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def call(*words: object, ranks: int = 1, python: object = sys.executable, **environment: str) -> str:
    """Run Python, and return the last line that it prints."""
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [*([mpirun, "-n", ranks] if ranks > 1 else []), python, *words]
    done = subprocess.run(
        list(map(str, command)), env=ONE_THREAD | environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return (done.stdout.splitlines() or [""])[-1]


def timed(*words: object, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call(*words)
        times.append(time.perf_counter() - began)
    return min(times)


def probe(name: str, *arguments: object, ranks: int = 1, **environment: str) -> Any:
    return json.loads(
        call(HERE / "probes.py", name, json.dumps(arguments, default=str), ranks=ranks, **environment)
    )


def report(what: str, value: float, relation: str, target: float, detail: str = "") -> None:
    is_met = value <= target if relation == "≤" else value >= target
    print(
        f"{what:58} {value:7.3g}  {relation} {target:<4g} {'met' if is_met else 'MISSED':6} {detail}",
        flush=True,
    )


class Benchmarks:
    """Each method without an underscore is one."""

    def __init__(self, arguments: argparse.Namespace, scratch: Path) -> None:
        self._arguments, self._scratch = arguments, scratch

    def _case(self, name: str) -> Path:
        if self._arguments.cases:
            return self._arguments.cases / name / "case.toml"
        if not (self._scratch / name).exists():
            call("-m", "dolfinx_klshell", "demo", name, "--out", self._scratch / name)
        return self._scratch / name / "case.toml"

    def _identify(self, name: str) -> list[object]:
        return ["-m", "dolfinx_klshell", "identify", self._case(name), "--out", self._scratch / "out"]

    @cached_property
    def _lu(self) -> float:
        return probe("factorization", self._case("wall"))["seconds"]

    def kernel(self) -> None:
        with tempfile.TemporaryDirectory() as cache:
            probe("kernel", KLSHELL_CACHE=cache)
            before = {path: path.stat().st_mtime_ns for path in Path(cache).glob("kernels/*")}
            us = {name: 1e6 * seconds for name, seconds in probe("kernel", KLSHELL_CACHE=cache).items()}
            compiled = sum(
                before.get(path) != path.stat().st_mtime_ns for path in Path(cache).glob("kernels/*")
            )
        detail = f"{us['ours']:.1f} and {us['empty']:.1f} µs per element"
        report("Assembly over an empty kernel into AIJ", us["ours"] / us["empty"], "≤", 5, detail)
        report("Koiter's law as a user's energy over the built-in", us["energy"] / us["ours"], "≤", 1.5)
        report("Functions compiled by a second run", compiled, "≤", 0, f"{len(before)} by the first")

    def kratos(self) -> None:
        python = self._arguments.kratos / "bin" / "python"
        if not python.exists():
            venv.create(self._arguments.kratos, with_pip=True)
            call(
                "-m", "pip", "install", "numpy", *(f"Kratos{name}==10.4.4" for name in KRATOS), python=python
            )
        peer = json.loads(call(HERE / "kratos_plate.py", 64, python=python))
        assembly, solve = min(probe("assembly", 64)["assembly"] for _ in range(3)), probe("solve", 64, 3)
        assert abs(solve["deflection"] / peer["deflection"] - 1) < 1e-8, (
            "the two codes solve different problems"
        )
        detail = f"{1e6 * peer['assembly'] / 64**2:.0f} and {1e6 * assembly / 64**2:.1f} µs per element"
        report("Plate assembly, Kratos over ours", peer["assembly"] / assembly, "≥", 25, detail)
        detail = f"{peer['solve']:.1f} s ({peer['iterations']} iterations) and {solve['seconds']:.2f} s"
        report("Plate solve, Kratos over ours", peer["solve"] / solve["seconds"], "≥", 20, detail)

    def wall(self) -> None:
        runs: dict[int, list[Any]] = {1: [], 2: []}
        for ranks in 3 * list(runs):
            call(*self._identify("wall"), ranks=ranks)
            runs[ranks].append(json.loads((self._scratch / "out" / "summary.json").read_text()))
        one, two = (min(summary["seconds"] for summary in summaries) for summaries in runs.values())
        report("Wall, full-size factorizations", runs[1][0]["factorizations"], "≤", 40)
        report("Wall, time in LUs", one / self._lu, "≤", 50, f"{one:.2f} s, and {1e3 * self._lu:.0f} ms")
        noisy = [probe("noisy", self._case("wall"), seed)["seconds"] / self._lu for seed in range(3)]
        detail = "the worst of three draws: {:.0f}, {:.0f}, {:.0f}".format(*noisy)
        report("Wall with 1 % noise and the defaults, in LUs", max(noisy), "≤", 100, detail)
        report("Wall, speed-up on 2 ranks", one / two, "≥", 1.6, f"{two:.2f} s")

    def ranks(self) -> None:
        one, two = (probe("assembly", 256, 10, ranks=ranks)["assembly"] for ranks in (1, 2))
        report("Assembly at 256², speed-up on 2 ranks", one / two, "≥", 1.8, f"{one:.3f} and {two:.3f} s")

    def points(self) -> None:
        times, placing = probe("iteration"), probe("placing", self._scratch)["seconds"]
        detail = f"{times['514']:.3f} and {times['130']:.3f} s"
        report(
            "An iteration with 4 × 514² points over 4 × 130²", times["514"] / times["130"], "≤", 1.5, detail
        )
        report(
            "Reading and placing a million points, in LUs", placing / self._lu, "≤", 100, f"{placing:.2f} s"
        )

    def growth(self) -> None:
        small, large = ([probe("assembly", elements, 10) for _ in range(3)] for elements in (64, 202))
        for key, what in ("assembly", "assembly time"), ("setup", "set-up time"), ("gb", "memory"):
            before, after = (min(run[key] for run in runs) for runs in (small, large))
            report(
                f"From 64² to 202² elements, {what}", after / before, "≤", 12, f"{before:.3f} to {after:.3f}"
            )

    def start(self) -> None:
        imports = timed("-c", "from mpi4py import MPI; import dolfinx.fem.petsc, numba", repeats=5)
        whole = timed(*self._identify("uniaxial"), repeats=5)
        report(
            "klshell identify on uniaxial over the imports",
            whole / imports,
            "≤",
            3,
            f"{whole:.2f} and {imports:.2f} s",
        )

    def memory(self) -> None:
        solve = probe("solve", 256)
        report("Plate at 256², GB", solve["gb"], "≤", 3, f"{solve['seconds']:.0f} s")
        fit = probe("many_unknowns")
        assert fit["converged"]
        detail = (
            f"{fit['seconds']:.0f} s, {fit['iterations']} iterations, mean error {100 * fit['error']:.2f} %"
        )
        report(f"{fit['unknowns']:,} unknowns, GB", fit["gb"], "≤", 4, detail)

    def largest(self) -> None:
        solve = probe("reference", 512)
        report(
            "Stretched sheet at 512², GB",
            solve["gb"],
            "≤",
            24,
            f"{solve['seconds']:.0f} s, force {solve['force']:.6f}",
        )


if __name__ == "__main__":
    names = [name for name in vars(Benchmarks) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    parser.add_argument("--cases", type=Path, help="a folder with wall/ and uniaxial/; by default the demos'")
    parser.add_argument(
        "--kratos", type=Path, default=Path("out/kratos"), help="its environment, made if absent"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks = Benchmarks(arguments, Path(scratch))
        for name in arguments.names or names:
            getattr(benchmarks, name)()
