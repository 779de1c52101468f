"""The paper's 32 cases.

experiment, unknowns, truth = cases["1.12"].problem(comm, seed=3, material=8)
result = kl.identify(experiment, unknowns)
largest, mean = kl.virtual.errors(result.parameters["mu"], truth["mu"])
"""

from . import bending, bending_jump, inflation, uniaxial, wall
from .study import Case, Study

UNIAXIAL = Study(uniaxial, fine=128, grids=(130, 514), reactions=uniaxial.REACTIONS)
BENDING = Study(bending, fine=4096, grids=(4098,), strip=True)
JUMP = Study(bending_jump, fine=4096, grids=(4098,), strip=True)
INFLATION = Study(inflation, fine=128, grids=(130, 514))
WALL = Study(wall, fine=168, grids=(170,))

# Study, analysis elements, material elements, points, load levels, noise.
cases = {
    "1.1": Case(UNIAXIAL, 16, 4, 130, 1),
    "1.2": Case(UNIAXIAL, 16, 8, 130, 1),
    "1.3": Case(UNIAXIAL, 16, 16, 130, 1),
    "1.4": Case(UNIAXIAL, 32, 32, 130, 1),
    "1.5": Case(UNIAXIAL, 16, 8, 130, 1, 0.01, symmetry="uv"),
    "1.6": Case(UNIAXIAL, 16, 8, 514, 1, 0.01, symmetry="uv"),
    "1.7": Case(UNIAXIAL, 16, 8, 130, 1, 0.02, symmetry="uv"),
    "1.8": Case(UNIAXIAL, 16, 8, 130, 2, 0.02, symmetry="uv"),
    "1.9": Case(UNIAXIAL, 16, 8, 514, 2, 0.02, symmetry="uv"),
    "1.10": Case(UNIAXIAL, 16, 8, 514, 2, 0.04, symmetry="uv"),
    "1.11": Case(UNIAXIAL, 16, 8, 514, 4, 0.04, symmetry="uv"),
    "1.12": Case(UNIAXIAL, 16, 16, 514, 4, 0.04),
    "2.1": Case(BENDING, 64, 8, 4098, 1),
    "2.2": Case(BENDING, 64, 8, 4098, 4, 0.01),
    "2.3": Case(BENDING, 64, 8, 4098, 4, 0.02),
    "2.4": Case(BENDING, 64, 8, 4098, 4, 0.04),
    "2.5": Case(JUMP, 100, 100, 4098, 4),
    "2.6": Case(JUMP, 200, 100, 4098, 4),
    "2.7": Case(JUMP, 400, 100, 4098, 4),
    "2.8": Case(JUMP, 100, bending_jump.KNOTS, 4098, 4),
    "3.1": Case(INFLATION, 16, 8, 130, 1, symmetry="uv", known=("c",)),
    "3.2": Case(INFLATION, 16, 8, 130, 1, symmetry="uv", known=("mu",)),
    "3.3": Case(INFLATION, 32, 8, 130, 1, symmetry="uv"),
    "3.4": Case(INFLATION, 32, 8, 130, 4, symmetry="uv"),
    "3.5": Case(INFLATION, 32, 8, 514, 4, 0.01, symmetry="uv"),
    "3.6": Case(INFLATION, 32, 8, 514, 4, 0.02, symmetry="uv"),
    "3.7": Case(INFLATION, 32, 8, 514, 4, 0.04, symmetry="uv"),
    "4.1": Case(WALL, 28, 7, 170, 4),
    "4.2": Case(WALL, 56, 7, 170, 4),
    "4.3": Case(WALL, 56, 7, 170, 4, 0.01),
    "4.4": Case(WALL, 56, 7, 170, 4, 0.02),
    "4.5": Case(WALL, 56, 7, 170, 4, 0.04),
}
