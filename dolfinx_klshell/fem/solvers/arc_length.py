"""Following the equilibrium path by arc length, past limit points."""

from collections.abc import Iterator

import numpy as np

from dolfinx_klshell._errors import ConvergenceError
from dolfinx_klshell.fem.solvers.load_stepping import advance
from dolfinx_klshell.fem.solvers.newton import Equilibrium


def follow(state: Equilibrium, target: float, step: float, most_steps: int) -> Iterator[None]:
    """Follow the path by arc length to the load factor `target`, pausing at each state. Collective.

    Each step is corrected in the plane normal to the path's tangent. Lengths are relative to the largest
    displacement and load so far, since nothing else tells a membrane's scales in advance.
    """
    tangent, origin = state.tangent, state.model.reference_load_factor
    if state.load_factor == origin:
        try:
            advance(state, origin + 0.01 * (target - origin))
        except ConvergenceError:
            # The first limit point came even earlier, so start again well before it.
            if not (limit := state.load_factor - origin):
                raise
            state.reset()
            advance(state, origin + 0.1 * limit)
        yield
    scales, state.is_slack = np.zeros(2), False

    def inner(a: tuple[np.ndarray, float], b: tuple[np.ndarray, float]) -> float:
        return float(tangent.dot(a[0], b[0]) / scales[0] + a[1] * b[1] / scales[1])

    def heading(onward: tuple[np.ndarray, float]) -> tuple[np.ndarray, float]:
        tangent.assemble(state.u, state.load_factor)
        rate = state.rate(state.u, state.load_factor, 1e-6), 1.0
        factor = np.copysign(inner(rate, rate) ** -0.5, inner(rate, onward))
        return factor * rate[0], factor

    direction, length = (np.zeros_like(state.u), target - state.load_factor), step
    for _ in range(most_steps):
        start, start_load = state.u, state.load_factor
        scales[:] = np.maximum(scales, [tangent.dot(start, start) or 1.0, (start_load - origin) ** 2])
        direction = du, dload = heading(direction)
        while True:
            if length < 1e-6 * step:
                state.u, state.load_factor = start, start_load
                raise ConvergenceError(f"The path cannot be followed beyond load factor {start_load:.6g}.")
            plane = du / scales[0], dload / scales[1]
            if state.correct(start + length * du, start_load + length * dload, plane=plane, step=length * du):
                chord = state.u - start, state.load_factor - start_load
                turn = np.arccos(min(1.0, inner(chord, direction) / np.sqrt(inner(chord, chord))))
                if turn <= 2 * step and _arrive(state, start, start_load, target):
                    break
            length /= 2
        yield
        if state.load_factor == target:
            return
        direction, length = chord, min(step, length * np.clip(0.7 * step / max(turn, 1e-9), 0.5, 2.0))
    raise ConvergenceError(
        f"The path has not reached load factor {target:.6g} in {most_steps} steps; it is at "
        f"{state.load_factor:.6g}. Allow more steps or longer ones, if it ever gets there."
    )


def _arrive(state: Equilibrium, start: np.ndarray, start_load: float, target: float) -> bool:
    """If the last step has passed the target, go back to it."""
    if (state.load_factor - target) * (start_load - target) > 0:
        return True
    part = (target - start_load) / (state.load_factor - start_load)
    return state.correct(start + part * (state.u - start), target)
