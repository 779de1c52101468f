"""Start-up, drawing, and the health of a long-lived process. Times are processor times.

Run `./run python benchmarks/stack.py [NAME ...] [--baseline CHECKOUT]`.
"""

import argparse
import compileall
import gc
import itertools
import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

from run import HERE, call, report

# glibc then checks every block that is freed, and fills it so that a later use of it shows.
MALLOC_CHECKS = {"LD_PRELOAD": "libc_malloc_debug.so.0", "MALLOC_CHECK_": "3", "MALLOC_PERTURB_": "165"}


def seconds(*words: object, **environment: str) -> float:
    before = sum(os.times()[2:4])
    call(*words, **environment)
    return sum(os.times()[2:4]) - before


def start(arguments: argparse.Namespace) -> None:
    """--help, and the demo with an empty cache, with a full one, and again in its own folder."""
    checkouts = [HERE.resolve().parent, *filter(None, [arguments.baseline])]
    with tempfile.TemporaryDirectory() as scratch:
        for checkout in checkouts:
            compileall.compile_dir(checkout / "dolfinx_klshell", quiet=1)

        def klshell(number: int, *words: object, cache: int = 0) -> float:
            places = {"PYTHONPATH": str(checkouts[number]), "KLSHELL_CACHE": f"{scratch}/c{cache}-{number}"}
            return seconds("-P", "-m", "dolfinx_klshell", *words, **places)

        quick = min(klshell(0, "--help") for _ in range(3))
        slow = min(seconds("-c", "from mpi4py import MPI; import dolfinx") for _ in range(3))
        report("--help over importing DOLFINx", quick / slow, "≤", 0.2, f"{quick:.2f} and {slow:.2f} s")
        cold, warm, again = (
            [
                [
                    klshell(k, "demo", "--out", f"{scratch}/{out}{run}-{k}", cache=run)
                    for k in range(len(checkouts))
                ]
                for run in range(3)
            ]
            for out in ("cold", "warm", "warm")
        )
    for name, runs, target in ("Cold", cold, 0.5), ("Warm", warm, 0.6), ("Repeated", again, 0.6):
        times = list(map(min, *runs))
        if arguments.baseline:
            detail = "{:.1f} and {:.1f} s".format(*times)
            report(f"{name} demo over the baseline's", times[0] / times[1], "≤", target, detail)
        else:
            print(f"{name} demo: {times[0]:.1f} s")


def drawing(arguments: argparse.Namespace) -> None:
    """Why the report does not use matplotlib, which draws only what is asked for by name."""
    own, other = (float(call(__file__, "--child", "draw", library)) for library in ("pillow", "matplotlib"))
    report("15 maps, matplotlib over Pillow", other / own, "≥", 3, f"{other:.2f} and {own:.2f} s")


def draw(library: str) -> float:
    """The time of as many maps as the demo's report has, with the library's import."""
    import dolfinx_klshell as kl

    surface = kl.rectangle(1, 1)
    surface.evaluate([0.5, 0.5])
    began = time.process_time()
    from dolfinx_klshell.io.report.maps import draw_map
    from dolfinx_klshell.io.report.view import View

    view = View(surface)
    values = view.uv.prod(axis=1)
    for _ in range(15):
        if library == "pillow":
            draw_map(view, values, "mu")
            continue
        from matplotlib.figure import Figure

        figure = Figure(figsize=(5.2, 4.2))
        axes = figure.add_subplot(title="mu", xlabel="x", ylabel="y")
        figure.colorbar(axes.imshow(values.reshape(view.inside.shape)))
        figure.savefig(os.devnull, format="png", pil_kwargs={"compress_level": 2})
    return time.process_time() - began


def repeats(arguments: argparse.Namespace) -> None:
    """Many identifications in one process, under glibc's checks of the heap and without them."""
    call(__file__, "--child", "identify", 1)  # compiles
    for ranks, checks in itertools.product(arguments.ranks, (MALLOC_CHECKS, {})):
        mb = json.loads(call(__file__, "--child", "identify", arguments.count, ranks=ranks, **checks))
        early, late = mb[len(mb) // 5], mb[-1]
        what = f"{len(mb)} runs on {ranks} rank(s){', checked' * bool(checks)}, memory over a fifth's"
        report(what, late / early, "≤", 1.02, f"{late:.1f} and {early:.1f} MB")


def identify(count: str) -> list[float]:
    """The largest resident memory of any rank after each of so many identifications, set up anew."""
    from mpi4py import MPI

    from dolfinx import fem

    import dolfinx_klshell as kl

    comm, mb = MPI.COMM_WORLD, []
    assert "MALLOC_CHECK_" not in os.environ or "malloc_debug" in Path("/proc/self/maps").read_text()
    gc.freeze()
    for seed in range(int(count)):
        space = kl.ShellSpace(comm, kl.rectangle(1, 1).refined(3, 2))
        mu = fem.Function(kl.material_space(space, elements=1), name="mu")
        mu.x.array[:] = 1.0
        law, supports = kl.NeoHookeCanham(mu=mu, c=1e-2), [kl.Pinned("all")]
        shell = kl.ShellProblem(space, law, supports=supports, loads=[kl.Pressure(0.5)])
        data = kl.virtual.add_noise([kl.virtual.measure(shell.solve(), 8)], relative=1e-3, seed=seed)
        mu.x.array[:] = 1.2
        result = kl.identify(kl.Experiment(shell, data), [kl.Unknown(mu, (0.1, 10))], regularization="none")
        assert result.converged and abs(result.parameters["mu"].mean - 1) < 0.02
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        mb.append(comm.allreduce(pages * resource.getpagesize() / 1e6, MPI.MAX))
    return mb


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        sys.stdout.write(json.dumps({"draw": draw, "identify": identify}[sys.argv[2]](sys.argv[3])) + "\n")
        sys.exit()
    benchmarks = {benchmark.__name__: benchmark for benchmark in (start, drawing, repeats)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(benchmarks))
    parser.add_argument("--baseline", type=Path, help="a checkout of the version to compare with")
    parser.add_argument("--count", type=int, default=500, help="the identifications of `repeats`")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2], help="the ranks of `repeats`")
    given = parser.parse_args()
    for name in given.names or benchmarks:
        benchmarks[name](given)
