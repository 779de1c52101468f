"""What all tables share, and the kinds of their values."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WrapValidator, model_validator
from pydantic_core import PydanticCustomError


def described(expected: str) -> WrapValidator:
    """One plain message in place of one for each alternative."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise PydanticCustomError("described", "{expected}", {"expected": expected}) from None

    return WrapValidator(validate)


Pair = Annotated[list[float], Field(min_length=2, max_length=2), described("two finite numbers in brackets")]
Vector = Annotated[list[float], Field(min_length=3, max_length=3), described("three numbers, [x, y, z]")]
Numbers = Annotated[float | list[float], described("a finite number, or a list of them")]
Counts = Annotated[int | list[int], described("a whole number, or one each for u and v")]
Edges = Annotated[
    str | Annotated[list[str], Field(min_length=1)], described('"all", or names such as ["u0", "v1"]')
]
Points = Annotated[list[Vector] | list[Pair], described("a list of points, all [x, y, z] or all [x, y]")]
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


class Place(Table):
    edges: Edges | None = None
    point: Pair | None = None
    patch: int | None = None
