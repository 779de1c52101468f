"""Load control: long steps, each checked for having stayed on the path.

Newton's method may converge on the far side of a snap, and nothing in the iteration tells. So a step counts
only if it agrees with the path's tangent at both of its ends, or else if the shell does not soften at first
and carries more and more along the straight line between them. The first holds for bending, the second for
membranes, and neither across a snap.
"""

from itertools import pairwise

import numpy as np

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell._log import log
from dolfinx_klshell.fem.solvers import mixed
from dolfinx_klshell.fem.solvers.newton import Equilibrium

_LARGEST_STEP = 0.9  # predicted strain or rotation in one load step
_LARGEST_BULGE = 2.0  # the same in a step that stiffens
_DEVIATION = 0.5  # of a smooth step from the tangents at its ends
_SAMPLES = np.array([0, 1, 2, 4, 6, 8, 12, 16, 24, 32]) / 32
_TAUT = 3.0  # a flat sheet that is predicted to turn by more is treated as a membrane
_ON_THE_WAY = 1e-5  # the tolerance of states that are only passed through
_MOST_ATTEMPTS = 400


def settle(state: Equilibrium) -> None:
    """Find the equilibrium under the reference surface's own load, if the state has none yet. Collective."""
    if state.is_settled:
        return
    model, rest, load = state.model, state.u, state.model.reference_load_factor
    if failure := model.law_failure(rest):
        raise InputError(f"{failure} That is the unloaded shell, so check the law and its parameters.")
    state.tangent.assemble(rest, load)
    rounding = 1e-13 * state.tangent.diagonal * model.space.surface.diagonal
    state.is_settled = state.tangent.norm(state.residual(rest, load)) <= rounding or state.correct(rest, load)
    if not state.is_settled:
        raise ConvergenceError("The unloaded shell has no equilibrium. Do the supports hold its prestretch?")


def advance(state: Equilibrium, target: float, tolerance: float | None = None) -> None:
    """Change the load to `target`, in as few steps as stay on the path. Collective.

    Raises:
        ConvergenceError: The path ends before. `state` is then at its last equilibrium.
    """
    settle(state)
    step, failure, rate, may_grow = target - state.load_factor, None, None, True
    for _ in range(_MOST_ATTEMPTS):
        if (remaining := target - state.load_factor) == 0:
            return
        if rate is None:
            state.tangent.assemble(state.u, state.load_factor)
            rate = state.rate(state.u, state.load_factor, step=min(step, remaining, key=abs))
        if not state.is_slack:
            step /= max(1.0, abs(step) * state.model.slope(rate) / _LARGEST_STEP)
        if not abs(step) > max(2e-4 * abs(state.load_factor), 1e-14 * abs(target)) and step != remaining:
            break
        last = abs(step) >= 0.9 * abs(remaining)
        step = remaining if last else step
        load_factor = target if last else state.load_factor + step
        if _take_step(state, step * rate, load_factor, tolerance if last else _ON_THE_WAY):
            log.debug("load factor %.6g after %d iterations", load_factor, state.snes.its)
            step *= 1.0 if not may_grow else 8.0 if state.is_slack else 2.0 if state.snes.its <= 6 else 1.0
            rate, may_grow = None, True
        else:
            log.debug("load factor %.6g is too far (%d iterations)", load_factor, state.snes.its)
            failure, may_grow = state.model.law_failure(state.last_trial), False
            step /= 4 if state.is_slack else 2.5
    state.correct(state.u, state.load_factor, tolerance)
    cause = failure or (
        "The load is probably beyond a limit point, where the shell snaps, buckles or wrinkles. "
        "Path following (follow_path, or path = true under [solve]) goes past limit points."
    )
    raise ConvergenceError(
        f"No equilibrium beyond load factor {state.load_factor:.6g}, of {target:.6g}. {cause}"
    )


def _take_step(state: Equilibrium, linear: np.ndarray, load_factor: float, tolerance: float | None) -> bool:
    """Try one load step, whose linear prediction is `linear`."""
    start, start_load, norm = state.u, state.load_factor, state.tangent.norm
    state.last_trial = start
    guess = _slack_guess(state, linear, load_factor) if state.is_slack else linear
    if guess is None:
        return False
    if not state.correct(start + guess, load_factor, tolerance, step=linear if guess is linear else None):
        return False
    chord, step = state.u - start, load_factor - start_load
    allowed = _DEVIATION * norm(chord) + 1e-9 * norm(start) + 1e-14 * state.model.space.surface.diagonal
    smooth = norm(chord - linear) <= allowed and (
        norm(chord - step * state.rate(state.u, load_factor, 1e-2, -step)) <= allowed
    )
    if smooth or (not _softens(state, start, start_load, linear) and _resists(state, start, start_load)):
        state.is_slack = norm(linear) > 2 * norm(chord)
        return True
    state.u, state.load_factor = start, start_load
    return False


def _softens(state: Equilibrium, start: np.ndarray, start_load: float, linear: np.ndarray) -> bool:
    """Whether the shell carries less than predicted somewhere early in the step, as it does before a snap."""
    model, change, slope = state.model, state.load_factor - start_load, state.model.slope(linear)
    if not 0 < slope < np.inf or (start_load == 0 and model.space.surface.is_flat):  # no arch, so no snap
        return False

    def work(move: float, load: float) -> float:
        return state.tangent.dot(linear, model.assemble(start + move * linear, start_load + load * change))

    # A snap can be a tiny part of a huge step, so these parts are set by their rotation.
    origin, parts = work(0.0, 0.0), min(1.0, 0.2 / slope) * 0.25 ** np.arange(5)
    supplied = abs(work(0.0, 1.0) - origin)
    return supplied > 0 and any(work(part, part) - origin < -0.01 * part * supplied for part in parts)


def _resists(state: Equilibrium, start: np.ndarray, start_load: float) -> bool:
    """Whether the load that the shell carries rises all along the straight line from `start`."""
    model, tangent, chord = state.model, state.tangent, state.u - start
    is_driven = model.restraints.travel(start_load, state.load_factor) > 0

    def carried(u: np.ndarray) -> float:
        after = tangent.dot(chord, model.assemble(u, state.load_factor))
        if is_driven:
            return after - tangent.dot(chord, model.restraints.tie_force(u, state.load_factor))
        # A pressure grows with the area, so compare with the load in this very state.
        supplied = tangent.dot(chord, model.assemble(u, start_load)) - after
        return after / supplied if supplied > 0 else np.nan

    return all(before < after for before, after in pairwise(carried(start + s * chord) for s in _SAMPLES))


def _slack_guess(state: Equilibrium, linear: np.ndarray, load_factor: float) -> np.ndarray | None:
    """The move to start from, where the linear prediction may be far off; None if the step is too long.

    A flat membrane resists only once it has bulged, and its linear prediction overshoots many thousand
    times, with the shape of a plate. So take the shape that it would have if it were taut, and look for the
    amplitude at which it carries about the load.
    """
    model, tangent = state.model, state.tangent
    slope, travel = model.slope(linear), model.restraints.travel(state.load_factor, load_factor)
    if not slope < _TAUT and state.load_factor == 0 and model.space.surface.is_flat:
        tangent.assemble(state.u, 0.0, adjust=mixed.tightened(model, 1e-3))
        linear = -tangent.solve(state.residual(state.u, load_factor), 1e-3)
        if not travel:
            linear *= _TAUT / (model.slope(linear) or _TAUT)
        slope = model.slope(linear)
    if not np.isfinite(slope):
        return None
    if travel > 1e-3 * tangent.norm(linear):  # supports drive this step
        return linear if slope <= _LARGEST_BULGE else None

    def work(reach: float) -> float:
        return tangent.dot(linear, model.assemble(state.u + reach * linear, load_factor))

    if slope < 1e-7 or (origin := work(0.0)) == 0:
        return linear
    reach = min(1.0, _LARGEST_BULGE / slope)
    for _ in range(30):
        if (carried := 1 - work(reach) / origin) <= 1.5:
            break
        reach *= max(0.1, carried ** (-1 / 3)) if np.isfinite(carried) else 0.5
    return linear if reach == 1 else reach * linear if carried >= 0.3 else None
