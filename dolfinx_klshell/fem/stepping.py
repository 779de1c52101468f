"""Following the equilibrium path: under load control, and by arc length past limit points."""

from collections.abc import Iterator

import numpy as np

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell._log import log
from dolfinx_klshell.fem.newton import Equilibrium

_LARGEST_STEP = 1.2  # strain or rotation in one load step
_ON_THE_WAY = 1e-5  # the tolerance of states that are only passed through
_MOST_ATTEMPTS = 400


def settle(state: Equilibrium) -> None:
    """Find the equilibrium without load, if the state has none yet. Collective."""
    if state.is_settled:
        return
    model, rest = state.model, state.u
    if failure := model.law_failure(rest):
        raise InputError(f"{failure} That is the unloaded shell, so check the law and its parameters.")
    state.tangent.assemble(rest, 0.0)
    rounding = 1e-13 * state.tangent.diagonal * model.space.surface.diagonal
    state.is_settled = state.tangent.norm(state.residual(rest, 0.0)) <= rounding or state.correct(rest, 0.0)
    if not state.is_settled:
        raise ConvergenceError("The unloaded shell has no equilibrium. Do the supports hold its prestretch?")


def advance(state: Equilibrium, target: float, tolerance: float | None = None) -> None:
    """Change the load to `target`, in as few steps as stay on the path. Collective.

    Raises:
        ConvergenceError: The path ends before. `state` is then at its last equilibrium.
    """
    settle(state)
    step, failure = target - state.load_factor, None
    for _ in range(_MOST_ATTEMPTS):
        if state.load_factor == target:
            return
        last = abs(step) >= 0.999 * abs(target - state.load_factor)
        step = target - state.load_factor if last else step
        load_factor = target if last else state.load_factor + step
        if _take_step(state, load_factor, tolerance if last else _ON_THE_WAY):
            log.debug("load factor %.6g after %d iterations", load_factor, state.snes.its)
            step *= 3.0 if state.snes.its <= 5 else 1.5 if state.snes.its <= 9 else 1.0
        else:
            log.debug("load factor %.6g is too far", load_factor)
            failure = state.model.law_failure(state.last_trial)
            step /= 4 if state.load_factor == 0 else 2.5
            if abs(step) < max(2e-4 * abs(state.load_factor), 1e-14 * abs(target)):
                break
    state.correct(state.u, state.load_factor, tolerance)
    cause = failure or (
        "The load is probably beyond a limit point, where the shell snaps, buckles or wrinkles. "
        "Path following (follow_path, or path = true under [solve]) goes past limit points."
    )
    raise ConvergenceError(
        f"No equilibrium beyond load factor {state.load_factor:.6g}, of {target:.6g}. {cause}"
    )


def _take_step(state: Equilibrium, load_factor: float, tolerance: float | None) -> bool:
    """Try one load step, and refuse one that may have jumped to another branch."""
    start, start_load, tangent = state.u, state.load_factor, state.tangent
    state.last_trial = start
    tangent.assemble(start, start_load)
    residual = state.residual(start, load_factor)
    linear = -tangent.solve(residual, 1e-3)
    reach = _reach(state, linear, load_factor)
    if reach is None or not state.correct(start + reach * linear, load_factor, tolerance):
        return False
    moved = state.u - start
    if tangent.norm(moved) > 2.5 * tangent.norm(linear) or state.model.slope(moved) > _LARGEST_STEP:
        state.u, state.load_factor = start, start_load
        return False
    return True


def _reach(state: Equilibrium, linear: np.ndarray, load_factor: float) -> float | None:
    """The part of the linear prediction to start from; None if the step is too long.

    A flat membrane resists only once it has bulged, and its linear prediction overshoots many thousand
    times. So the force along the prediction is sampled: to find where it meets the load, and to see whether
    it softens on the way, as it does before a snap.
    """
    model, tangent, fixed = state.model, state.tangent, state.model.restraints.fixed
    slope = model.slope(linear)
    if not np.isfinite(slope):
        return None
    if tangent.norm(linear[fixed]) > 1e-9 * tangent.norm(linear):  # the supports drive this step
        return 1.0 if slope <= _LARGEST_STEP else None

    def work(reach: float) -> float:
        return tangent.dot(linear, model.assemble(state.u + reach * linear, load_factor))

    origin = work(0.0)
    if origin == 0 or slope < 1e-7:
        return 1.0

    def resisted(reach: float) -> float:
        """The share of the load step that is carried; equal to `reach` in a linear structure."""
        return 1 - work(reach) / origin

    reach = min(1.0, 0.5 * _LARGEST_STEP / slope)
    for _ in range(30):
        if (carried := resisted(reach)) <= 1.5:
            break
        reach *= max(0.1, carried ** (-1 / 3)) if np.isfinite(carried) else 0.5
    if reach < 1 and not carried >= 0.3:
        return None
    samples = reach * np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
    stiffness = np.diff([0.0, *map(resisted, samples[1:-1]), carried]) / np.diff(samples)
    return reach if stiffness.min() > 0.3 else None


def follow(state: Equilibrium, target: float, step: float, most_steps: int) -> Iterator[None]:
    """Follow the path by arc length until the load factor reaches `target`, pausing at each state. Collective.

    Each step is corrected in the plane normal to the path's tangent. Lengths are relative to the largest
    displacement and load so far, since nothing else tells a membrane's scales in advance.
    """
    tangent = state.tangent
    if not state.load_factor:
        try:
            advance(state, 0.01 * target)
        except ConvergenceError:
            # The first limit point came even earlier, so start again well before it.
            if not (limit := state.load_factor):
                raise
            state.reset()
            advance(state, 0.1 * limit)
        yield
    scales = np.zeros(2)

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
        scales[:] = np.maximum(scales, [tangent.dot(start, start) or 1.0, start_load**2])
        direction = du, dload = heading(direction)
        while True:
            if length < 1e-6 * step:
                state.u, state.load_factor = start, start_load
                raise ConvergenceError(f"The path cannot be followed beyond load factor {start_load:.6g}.")
            plane = du / scales[0], dload / scales[1]
            if state.correct(start + length * du, start_load + length * dload, plane=plane):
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
