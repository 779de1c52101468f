"""Inflate a rubber sphere and a rubber tube past their peak pressure.

Both have radius 1 and follow Mooney-Rivlin's law. With the hoop stretch λ and the axial stretch λz,

    sphere   p = 4 T (λ⁻¹ − λ⁻⁷)(c₁ + c₂ λ²)
    tube     p = 2 T (1 − λ⁻⁴ λz⁻²)(c₁ + c₂ λz²) / λz

The tube's ends are open and free to move, so λz = λ^(−1/2). Beyond the peak a larger balloon needs less
pressure, so the path is followed by arc length.

python demos/balloon.py [--out DIR]
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import dolfinx_klshell as kl

T = 0.01


def inflate(surface: kl.Surface, law: kl.Law, supports: list, equator: tuple[float, float]) -> np.ndarray:
    """The stretches and the pressures up to three times the radius. `equator` is the point on the x axis."""
    space = kl.ShellSpace(MPI.COMM_WORLD, surface)
    balloon = kl.ShellProblem(space, law, supports=supports, loads=[kl.Pressure(1.0)])
    path = []
    for solution in balloon.follow_path(4 * T, step=0.2):
        path.append([1 + solution.displacement(equator)[0], solution.load_factor])
        if path[-1][0] > 3:
            break
    return np.transpose(path)


def sphere() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stretches, the computed pressures and the exact ones."""
    c1, c2 = 0.5, 0.02
    # These pins carry no force. They only keep the sphere from drifting and spinning.
    pins = [
        kl.Pinned(point=at, components=held)
        for at, held in [((0, 0), "xy"), ((1, 0), "xy"), ((0.5, 0), "yz")]
    ]
    s, p = inflate(kl.sphere(1).refined((6, 12)), kl.MooneyRivlin(c1=c1, c2=c2, T=T), pins, (0.5, 0))
    return s, p, 4 * T * (s**-1 - s**-7) * (c1 + c2 * s**2)


def tube() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for the tube."""
    c1, c2 = 0.05, 0.45
    pins = [kl.Pinned(point=(u, 0), components=held) for u, held in [(0, "y"), (0.25, "x"), (0.5, "y")]]
    law = kl.MooneyRivlin(c1=c1, c2=c2, T=T)
    s, p = inflate(kl.tube(1, 1).refined((12, 2)), law, [kl.Symmetry("v0", "z"), *pins], (0, 0))
    axial = s**-0.5
    return s, p, 2 * T * (1 - s**-4 * axial**-2) * (c1 + c2 * axial**2) / axial


def main(out: Path | None = None) -> dict[str, float]:
    """The largest relative error of the pressure on each path."""
    errors, figure = {}, Figure(figsize=(5, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel="hoop stretch", ylabel="pressure × radius / thickness")
    for name, (stretch, pressure, exact) in {"sphere": sphere(), "tube": tube()}.items():
        assert pressure[-1] < pressure.max(), "the path ends before the peak"
        errors[name] = abs(pressure / exact - 1).max()
        axes.plot(stretch, exact / T, label=f"{name}, closed form")
        axes.plot(stretch, pressure / T, "k.", markersize=4)
    axes.legend(frameon=False)

    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(f"{name}: pressure within {error:.4%}" for name, error in errors.items()))
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            figure.savefig(out / "verification-balloon.png", dpi=85)
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    assert max(main(parser.parse_args().out).values()) < 0.005
