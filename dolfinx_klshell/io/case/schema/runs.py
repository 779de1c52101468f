"""`[solve]` and `[identify]`."""

from typing import Annotated, Literal

from pydantic import Field

from dolfinx_klshell.io.case.schema.table import (
    Pair,
    RigidMotion,
    Table,
    described,
)


class Probe(Table):
    shorthand = "point"
    point: Pair
    patch: int = 0


class Solve(Table):
    load_factors: (
        Annotated[
            list[float], Field(min_length=1, max_length=10_000), described("1 to 10,000 numbers in [ ]")
        ]
        | None
    ) = None
    probes: list[Probe] = []
    path: bool = False
    step: Annotated[float, Field(gt=0, le=1)] | None = None
    max_steps: Annotated[int, Field(ge=1)] | None = None


Weight = Annotated[float, Field(ge=0)]


class Identify(Table):
    method: Literal["bnls", "bntl", "bntr", "blmvm", "bqnls"] | None = None
    regularization: Annotated[
        Literal["auto", "none"] | Weight | dict[str, Weight],
        described('"auto", "none", a weight ≥ 0, or a table of weights by name'),
    ] = "auto"
    rigid_motion: RigidMotion = "keep"
    reaction_std: float | None = None
    time_limit: Annotated[float, Field(gt=0)] | None = None
    loss: Literal["squared", "robust"] | None = None
    discrepancy: bool | None = None
    adapt: bool = False
    check_mesh: bool | None = None
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    max_iterations: Annotated[int, Field(ge=0)] | None = None
