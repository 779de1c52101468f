"""The two ways in which a run can fail."""


class InputError(ValueError):
    """The input cannot be used. The message names the place and the remedy."""


class ConvergenceError(RuntimeError):
    """No equilibrium was found. The problem keeps its last converged state."""
