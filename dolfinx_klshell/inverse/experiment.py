"""What an identification is given: experiments, and the parameters that are unknown."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from dolfinx import fem

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.material import Parameter
from dolfinx_klshell.fem.problem import ShellProblem
from dolfinx_klshell.inverse.data.measurement import Measurement

PENALTIES = ("auto", "curvature", "gradient", "total-variation", "prior")


def require_one_of(what: str, value: object, choices: Sequence[str]) -> None:
    """Raise `InputError` unless `value` is among the choices."""
    if value not in choices:
        raise InputError(f"{what} is one of {', '.join(map(repr, choices))}, not {value!r}.")


@dataclass(frozen=True, eq=False)
class Experiment:
    """A shell and what was measured on it.

    Args:
        problem: The model of the experiment. Experiments on one material share its `Function`s.
        measurements: One for each load level, each with points of its own.
        rigid_motion: "remove" fits a rigid motion out of each measurement; "keep" does not.
        reaction_std: The load cell's calibration: a standard deviation common to all measured reactions, as a
            share of them. By default 0.01 under `regularization="auto"`, and else 0.
    """

    problem: ShellProblem
    measurements: Sequence[Measurement]
    _: KW_ONLY
    rigid_motion: str = "keep"
    reaction_std: float | None = None

    def __post_init__(self) -> None:
        given = self.measurements
        object.__setattr__(self, "measurements", (given,) if isinstance(given, Measurement) else tuple(given))
        if not self.measurements or not all(isinstance(item, Measurement) for item in self.measurements):
            raise InputError("An experiment needs at least one measurement, and nothing else in their list.")
        require_one_of("rigid_motion", self.rigid_motion, ("keep", "remove"))
        if self.reaction_std is not None and not 0 <= self.reaction_std < 1:
            raise InputError(f"reaction_std is a share from 0 to below 1, not {self.reaction_std!r}.")


@dataclass(frozen=True, eq=False)
class Unknown:
    """A parameter to identify. Its current values are the start, and the result is written into it.

    Moduli need not be of the right size: the fit first scales them to the data.

    Args:
        parameter: A `Function` in a `material_space`, or a `Constant`, that a law or a support was given.
        bounds: The lowest and the highest value. Above a positive lower bound, the logarithm is fitted.
            By default, all that the law admits, but no negative modulus.
        name: Its name in results; by default the one that it has in the law.
        constant: Whether a `Function` is one unknown number.
        symmetry: "u", "v" or "uv": the field is its own mirror image in the middle of that direction.
        jumps: Whether the field may jump across seams and between patches.
        penalty: What regularization penalizes: "curvature", "gradient", "total-variation", or "prior", the
            distance from `prior`. "auto" lets the data choose between curvature and total variation, and is
            curvature where the weight is given.
        prior: A number or field that is expected. The penalty acts on the difference from it.
        std: For one number that is known roughly: its standard deviation about its current value.
        regions: The field is one number in each of some regions: a list of the surface's named regions, of
            which the last one wins and to which "rest" is added; or a function of (u, v) that gives labels.
        segments: Sort the fitted field into so many materials, and give each one's value.
    """

    parameter: fem.Function | fem.Constant
    bounds: tuple[float, float] | None = None
    _: KW_ONLY
    name: str | None = None
    constant: bool = False
    symmetry: str = ""
    jumps: bool = False
    penalty: str = "auto"
    prior: Parameter | None = None
    std: float | None = None
    regions: Sequence[str] | Callable[[np.ndarray], np.ndarray] | None = None
    segments: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.parameter, fem.Function | fem.Constant):
            raise InputError(f"An unknown is a fem.Function or a fem.Constant, not {self.parameter!r}.")
        if self.bounds is not None:
            try:
                low, high = map(float, self.bounds)
            except (TypeError, ValueError):
                low = high = math.nan
            if not -math.inf < low < high < math.inf:
                raise InputError(f"Bounds are two finite numbers, the lower first, not {self.bounds!r}.")
            object.__setattr__(self, "bounds", (low, high))
        if self.std is not None:
            if not 0 < self.std < math.inf:
                raise InputError(f"std is a positive number, not {self.std!r}.")
            if isinstance(self.parameter, fem.Function) and not self.constant:
                raise InputError("std belongs to one number. For a field that is roughly known, give prior.")
        if self.segments is not None and not (isinstance(self.segments, int) and self.segments >= 2):
            raise InputError(f"segments is a whole number of at least 2, not {self.segments!r}.")
        divisions = [name for name in ("regions", "segments") if getattr(self, name) is not None]
        if divisions and (len(divisions) > 1 or self.constant or isinstance(self.parameter, fem.Constant)):
            raise InputError(
                f"{divisions[0]} divides a field. Give either regions or segments, and no constant."
            )
        require_one_of("symmetry", self.symmetry, ("", "u", "v", "uv"))
        require_one_of("penalty", self.penalty, PENALTIES)
        if self.penalty == "prior" and self.prior is None:
            raise InputError('penalty = "prior" needs the field to stay near: give prior as well.')
