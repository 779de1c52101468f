"""Names such as `u1_x`, `2:u1_x` or `right_y`: the force on an edge or a group of them, along an axis."""

import re

_SIDE = re.compile(r"(?:reaction)?[\W_]*(?:([0-9]+)[\W_]+)?([uv])[\W_]*([01])[\W_]*([xyz])", re.IGNORECASE)
_NAMED = re.compile(r"(?:reaction[\W_]+)?((?:[0-9]+:)?[^\W\d_][\w:-]*?)[_. ]f?([xyz])", re.IGNORECASE)
# What else a log may hold along an axis.
_QUANTITIES = re.compile(
    r"(?i)[uvwdfma]|(?:.*_)?(?:reaction|force|load|moment|torque|disp|pos|coord|offset|shift|travel|strain|eps"
    r"|stress|sigma|vel|speed|acc|angle|rot|mean|pixel|center|centre|size|scale).*"
)


def reaction_of(name: str) -> tuple[str, str] | None:
    """The edge and the axis that a name gives, if it can be that of a reaction."""
    if side := _SIDE.fullmatch(name):
        patch, letter, end, axis = side.groups()
        return f"{patch + ':' if patch else ''}{letter.lower()}{end}", axis.lower()
    named = _NAMED.fullmatch(name)
    return None if named is None else (named[1], named[2].lower())


def is_certain(name: str) -> bool:
    """Whether a column can be nothing but a reaction."""
    return bool(_SIDE.fullmatch(name)) or name.lower().startswith("reaction")


def is_quantity(edge: str) -> bool:
    """Whether what stands for the edge is rather the name of something else that has components."""
    return bool(_QUANTITIES.fullmatch(edge))
