"""The keys of a case file, and the kinds of their values. The API checks what the values mean.

A key that is left out is not passed on, so its default is the API's.
"""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WrapValidator, model_validator
from pydantic_core import PydanticCustomError


def _described(expected: str) -> WrapValidator:
    """One plain message in place of one for each alternative."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise PydanticCustomError("described", "{expected}", {"expected": expected}) from None

    return WrapValidator(validate)


Pair = Annotated[list[float], Field(min_length=2, max_length=2), _described("two finite numbers in brackets")]
Vector = Annotated[list[float], Field(min_length=3, max_length=3), _described("three numbers, [x, y, z]")]
Numbers = Annotated[float | list[float], _described("a finite number, or a list of them")]
Counts = Annotated[int | list[int], _described("a whole number, or one each for u and v")]
Edges = Annotated[
    str | Annotated[list[str], Field(min_length=1)], _described('"all", or names such as ["u0", "v1"]')
]
Points = Annotated[list[Vector] | list[Pair], _described("a list of points, all [x, y, z] or all [x, y]")]
RigidMotion = Literal["keep", "remove"]


class Table(BaseModel):
    """A table that knows all its keys."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)
    #: The key that a lone value in place of the table stands for.
    shorthand: ClassVar[str | None] = None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data if cls.shorthand is None else {cls.shorthand: data}
        if cls.model_config.get("extra") != "allow":
            for key in data:
                if key not in cls.model_fields:
                    raise PydanticCustomError("unknown_key", "", {"key": key, "known": [*cls.model_fields]})
        return data

    def given(self, *but: str) -> dict[str, Any]:
        """The keys that the file sets, except some."""
        return {key: value for key, value in self if key in self.model_fields_set and key not in but}


class Switch(Table):
    """A table of options, or `true` for none."""

    @model_validator(mode="before")
    @classmethod
    def _from_true(cls, data: Any) -> Any:
        if data is not True and not isinstance(data, dict):
            raise PydanticCustomError("described", "", {"expected": "true or a table, or be left out"})
        return {} if data is True else data


class Knots(Table):
    u: list[float]
    v: list[float]


class Fit(Switch):
    file: str | None = None
    elements: Counts | None = None
    degree: Counts | None = None
    outline: Points | None = None
    smoothing: float | None = None


Shape = Annotated[dict[str, Numbers], _described("a table of numbers, such as { x = [0, 2], y = 1 }")] | None


class Geometry(Table):
    rectangle: Shape = None
    cylinder_panel: Shape = None
    tube: Shape = None
    annular_sector: Shape = None
    sphere_segment: Shape = None
    sphere: Shape = None
    disc: Shape = None
    plate_with_hole: Shape = None
    file: str | None = None
    patches: list[int] | None = None
    join: bool | None = None
    units: str | None = None
    fit: Fit | None = None
    elements: Counts | None = None
    degree: Counts | None = None
    knots: Knots | None = None


class Stored(Table):
    """A field in a material.csv."""

    file: str
    column: str | None = None


class Unknown(Table):
    initial: Any
    bounds: Pair
    field: Literal["nodal", "constant", "piecewise-constant"] = "nodal"
    name: str | None = None
    symmetry: str | None = None
    jumps: bool | None = None
    penalty: str | None = None
    prior: Any = None


class Material(Table):
    """All other keys are the law's parameters."""

    model_config = ConfigDict(extra="allow")
    law: str
    elements: Counts | None = None
    knots: Knots | None = None


class Place(Table):
    edges: Edges | None = None
    point: Pair | None = None
    patch: int | None = None


class Support(Place):
    type: Literal["pinned", "clamped", "symmetry", "elastic", "measured"]
    surface: bool | None = None
    components: str | None = None
    displacement: Vector | None = None
    normal: str | None = None
    stiffness: Any = None
    rotation: bool | None = None
    neighbours: int | None = None
    max_gap: float | None = None


class Load(Place):
    type: Literal["pressure", "surface", "traction", "moment", "point"]
    value: Numbers


class Reaction(Table):
    edge: str
    x: float | None = None
    y: float | None = None
    z: float | None = None


class Landmarks(Table):
    measured: Points
    surface: Points


class Align(Switch):
    landmarks: Landmarks | None = None
    rotation: list[Vector] | None = None
    translation: Vector | None = None


class Measurement(Table):
    file: str | None = None
    load_factor: float | None = None
    reactions: list[Reaction] = []
    series: str | None = None
    loads: Annotated[str | list[float], _described("a table's path, or a list of numbers")] | None = None
    full_load: float | None = None
    coordinates: Literal["reference", "deformed"] | None = None
    crop: bool | None = None
    max_distance: float | None = None
    align: Align | None = None
    columns: (
        Annotated[dict[str, str | int] | list[str | int], _described("names or numbers, as in { ux = 4 }")]
        | None
    ) = None
    units: str | None = None
    file_units: str | None = None
    pixel_size: float | None = None
    flip_y: bool | None = None
    reference: str | None = None
    format: str | None = None
    weights: (
        Annotated[str | list[str] | list[float], _described("a column, or a column or number per component")]
        | None
    ) = None
    decimal: str | None = None
    min_correlation: float | None = None


class Experiment(Table):
    support: list[Support] = []
    load: list[Load] = []
    measurement: list[Measurement] = []
    rigid_motion: RigidMotion | None = None


class Probe(Table):
    shorthand = "point"
    point: Pair
    patch: int = 0


class Solve(Table):
    load_factors: (
        Annotated[
            list[float], Field(min_length=1, max_length=10_000), _described("1 to 10,000 numbers in [ ]")
        ]
        | None
    ) = None
    probes: list[Probe] = []
    path: bool = False
    step: Annotated[float, Field(gt=0, le=1)] | None = None
    max_steps: Annotated[int, Field(ge=1)] | None = None


Weight = Annotated[float, Field(ge=0)]


class Identify(Table):
    method: Literal["bnls", "blmvm"] | None = None
    regularization: Annotated[
        Literal["auto", "none"] | Weight | dict[str, Weight],
        _described('"auto", "none", a weight ≥ 0, or a table of weights by name'),
    ] = "auto"
    rigid_motion: RigidMotion = "keep"
    loss: Literal["squared", "robust"] | None = None
    adapt: bool = False
    check_mesh: bool | None = None
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    max_iterations: Annotated[int, Field(ge=0)] | None = None


class Document(Table):
    format: Literal[1] = 1
    geometry: Geometry
    material: Material
    support: list[Support] = []
    load: list[Load] = []
    measurement: list[Measurement] = []
    experiment: list[Experiment] = []
    solve: Solve = Solve.model_construct()
    identify: Identify = Identify.model_construct()
