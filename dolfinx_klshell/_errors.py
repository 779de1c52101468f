"""The two ways in which a run can fail, and words for their messages."""

import difflib
from collections.abc import Sequence


class InputError(ValueError):
    """The input cannot be used. The message names the place and the remedy."""


class ConvergenceError(RuntimeError):
    """No equilibrium was found. The problem keeps its last converged state."""


def suggestion(word: str, known: Sequence[str]) -> str:
    """The end of a message about a misspelt `word`: the nearest known one, and all of them."""
    by_lowercase = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lowercase, n=1, cutoff=0.5)
    guess = f"Did you mean '{by_lowercase[nearest[0]]}'? " if nearest else ""
    return f"{guess}Known: {', '.join(known)}."
