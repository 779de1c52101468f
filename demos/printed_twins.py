"""Virtual twins of a printed sheet in tension: do the error bars hold when the model is wrong?

    python demos/printed_twins.py [--draws 50]

A stroke twice as stiff as the sheet is pulled between grips to 4, 8 and 12 %. The data come from 48²
elements, at 43 × 42 points. Their noise is 0.1 pixels of 0.0424 mm, correlated over a point's spacing, and
half of its variance is common to the levels. The load cell is off by 1 %. The fit, on 16² elements, is
compressible neo-Hookean.
"""

import argparse
import functools

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

import dolfinx_klshell as kl

SIZE, ELEMENTS, POINTS, NOISE, LOADS = 40.0, 16, (43, 42), 0.1 * 0.0424, (1 / 3, 2 / 3, 1.0)
PLANE = kl.Pinned(surface=True, components="z")


def truth(x: np.ndarray) -> np.ndarray:
    """The shear modulus: a stroke like a 7, as the material mesh holds it."""
    lines = np.linspace(0, 1, ELEMENTS + 1)
    u, v = np.meshgrid(lines, lines, indexing="ij")
    stroke = ((abs(v - 0.72) < 0.08) & (abs(u - 0.48) < 0.27)) | (
        (abs(u - 0.2 - 0.6 * v) < 0.1) & (abs(v - 0.48) < 0.3)
    )
    return RegularGridInterpolator((lines, lines), 0.3 + 0.3 * stroke)(x[:2].T.clip(0, 1))


LAWS = {
    "the same law": lambda: kl.CompressibleNeoHooke(mu=truth, nu=0.45, T=2.0),
    "Mooney-Rivlin": lambda: kl.MooneyRivlin(c1=lambda x: 0.3 * truth(x), c2=lambda x: 0.2 * truth(x), T=2.0),
}


@functools.cache
def exact(law: str) -> list[kl.Measurement]:
    space = kl.ShellSpace(MPI.COMM_SELF, kl.rectangle(SIZE, SIZE).refined(3 * ELEMENTS, 2))
    grips = [kl.Pinned("v0"), kl.Pinned("v1", displacement=(0, 0.12 * SIZE, 0)), PLANE]
    specimen = kl.ShellProblem(space, LAWS[law](), supports=grips)
    return [kl.virtual.measure(specimen.solve(load), POINTS, reactions={"v1": "y"}) for load in LOADS]


def measured(law: str, seed: int) -> list[kl.Measurement]:
    rng = np.random.default_rng(seed)

    def noise() -> np.ndarray:
        field = ndimage.gaussian_filter(rng.normal(size=(*POINTS, 2)), (0.7, 0.7, 0), mode="wrap")
        return field.reshape(-1, 2) * NOISE / np.sqrt(2) / field.std()

    common, calibration = noise(), rng.normal(1, 0.01)
    return [
        kl.Measurement(
            level.points[:, :2],
            level.displacements[:, :2] + common + noise(),
            level.load_factor,
            reactions={"v1": {"y": calibration * level.reactions["v1"]["y"]}},
        )
        for level in exact(law)
    ]


def draw(law: str, comm: MPI.Intracomm, seed: int) -> list[float]:
    """Whether the nodes and the mean are covered, whether the model is blamed, and the error."""
    space, data = kl.ShellSpace(comm, kl.rectangle(SIZE, SIZE).refined(ELEMENTS, 2)), measured(law, seed)
    mu, nu = fem.Function(kl.material_space(space, ELEMENTS)), fem.Constant(space.mesh, 0.4)
    mu.x.array[:] = 1.0
    supports = [kl.Measured(["v0", "v1"], data), PLANE]
    shell = kl.ShellProblem(space, kl.CompressibleNeoHooke(mu=mu, nu=nu, T=2.0), supports=supports)
    result = kl.identify(kl.Experiment(shell, data), [kl.Unknown(mu), kl.Unknown(nu, (0.1, 0.5))])
    found = result.parameters["mu"]
    values, line = truth(found.uv.T), np.linspace(0, 1, ELEMENTS + 1)
    mean = np.trapezoid(np.trapezoid(values.reshape(len(line), -1), line), line)
    return [
        np.mean(abs(found.values - values) <= 1.96 * found.std),
        abs(found.mean - mean) <= 1.96 * found.mean_std,
        any("model" in text and "held by its bounds" not in text for text in result.warnings),
        kl.virtual.errors(found, truth, grid=200)[1],
        found.mean / mean - 1,
        found.mean_std / mean,
    ]


def main(draws: int) -> dict[str, np.ndarray]:
    figures = {}
    for law in LAWS:
        figures[law] = 100 * np.mean(kl.virtual.repeat(functools.partial(draw, law), draws), axis=0)
        if MPI.COMM_WORLD.rank == 0:
            print(
                "{}: intervals cover {:.1f} % of the nodes and {:.0f} % of the means; {:.0f} % of the runs "
                "blame the model; mean error {:.1f} %; bias of the mean {:+.1f} %, its bar {:.1f} %".format(
                    law, *figures[law]
                ),
                flush=True,
            )
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=50)
    main(parser.parse_args().draws)
