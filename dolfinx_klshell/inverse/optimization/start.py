"""A start from the data: a first guess for Newton's method, and the size of the moduli.

The measured displacement, projected on the spline space, is nearly an equilibrium. One Newton step from it,
with the loads and the measured reactions multiplied by a factor t, is linear in t. The t that stays nearest
to the data closes the *equilibrium gap* (Claire, Hild and Roux, 2004): the material is t times too stiff.
Unlike the gap itself, that step does not magnify the noise.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.solvers import mixed
from dolfinx_klshell.fem.solvers.linear import Tangent
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.load_case import LoadCase
from dolfinx_klshell.inverse.least_squares.variables import Block
from dolfinx_klshell.inverse.optimization.tao import LOOSE
from dolfinx_klshell.inverse.uncertainty import in_vivo
from dolfinx_klshell.materials import Law

_SMOOTHING = 1e-2  # the projection's penalty on curvature over its misfit, for a point or more per element
_TRUSTED = 0.25  # the squared share of the displacement that the step may miss, for t to mean something
_LINEAR = 0.3  # the largest strain or rotation of a step that is taken whole
_NEAR = 0.05  # a logarithm of t that needs no further correction
_IMPLAUSIBLE = 30.0  # a t, at the bounds of the material, that only a wrong unit explains
_MOST_SCALINGS = 4
_SLENDERNESS = 0.02  # a thickness over the surface's size


def first_guess(law: Law, name: str, size: float, known: Mapping[str, float | None]) -> float:
    """A value of a law's parameter from which `from_data` can go on, for a surface of the given `size`.

    A modulus keeps its usual proportion to another that is `known`.
    """
    if name in law.thicknesses():
        return _SLENDERNESS * size
    if name not in law.moduli():
        return law.typical[name]
    values = np.array([[law.typical[other] for other in law.parameter_names]])
    stretched = law.sensitivity(np.array([[0.01, 0.02, 0, 0, 0, 0]]), np.zeros((1, 3)), values)[0, :, :3]
    # A modulus that only bends has the unit of the others times a length².
    usual = values[0] * np.where(stretched.any(axis=1), 1.0, (_SLENDERNESS * size) ** 2)
    usual = dict(zip(law.parameter_names, usual.tolist(), strict=True))
    scales = [value / usual[other] for other in law.moduli() if (value := known.get(other)) and usual[other]]
    return usual[name] * (scales[0] if scales else 1.0)


def from_data(data: DataTerm, x: np.ndarray) -> np.ndarray:
    """The design `x` with its moduli, or else its thickness, scaled to the data. Collective.

    Raises:
        InputError: The loads have the wrong sign, or are far from any that the bounds admit.
    """
    x, design = _scaled(data, x), data.problem.design
    # The scale is that of the added load, and a shell that softens, as a balloon does, needs more than that.
    blocks = _scaling(data, "moduli") or _scaling(data, "thicknesses")
    for _ in range(_MOST_SCALINGS if blocks and data.problem.has_loaded_reference else 0):
        if np.isfinite(data.evaluate(x, LOOSE)[0]):
            break
        x = design.clip(x + np.log(2.5) * design.uniform(blocks).sum(axis=1))
    return x


def _scaled(data: DataTerm, x: np.ndarray) -> np.ndarray:
    design, factor = data.problem.design, guess_states(data, x)
    if factor is None:
        return x
    if factor < 0:
        raise InputError(
            f"The measured shape would be an equilibrium only with the opposite {_forces(data)}. Check the "
            "signs: a pressure acts along the normal a_u × a_v, which klshell inspect --draw shows, and a "
            "reaction is the force of the support on the shell." + in_vivo.order_advice(data)
        )
    # Stress is proportional to all moduli together, but to the thickness only in stretching.
    moduli, thicknesses = _scaling(data, "moduli"), _scaling(data, "thicknesses")
    for blocks in filter(None, (moduli, thicknesses)):
        direction, exponent = design.uniform(blocks).sum(axis=1), 1.0
        is_proportional = blocks is moduli and _are_all_moduli(data, moduli)
        for _ in range(_MOST_SCALINGS if is_proportional or blocks is thicknesses or _is_far(factor) else 0):
            change = -np.log(factor) / exponent
            scaled = design.clip(x + change * direction)
            if abs(change) < (0 if is_proportional else _NEAR) or np.allclose(scaled, x):
                break
            if is_proportional and np.allclose(scaled, x + change * direction):
                return scaled
            before, taken, x = factor, (scaled - x) @ direction / direction.sum(), scaled
            if (factor := guess_states(data, x) or 0.0) <= 0:
                return x
            exponent = float(np.clip(np.log(factor / before) / taken, 0.1 if _is_far(factor) else 1.0, 3.0))
    is_stuck = all(
        (x == (design.upper if factor < 1 else design.lower))[block.span].all()
        for block in design.blocks
        if block.logarithmic and block.unknown.std is None
    )
    if _is_far(factor) and is_stuck:
        raise InputError(
            f"The measured shape would take about {factor:.1g} times the {_forces(data)} given, even "
            f"with the {'stiffest' if factor < 1 else 'softest'} material within the bounds. Check that "
            "loads, moduli and lengths have consistent units, such as MPa, N and mm; or widen the bounds."
        )
    return x


def _is_far(factor: float) -> bool:
    return not 1 / _IMPLAUSIBLE < factor < _IMPLAUSIBLE


def _scaling(data: DataTerm, role: str) -> list[Block]:
    """The unknowns that all their laws count among their "moduli" or their "thicknesses"."""
    return [
        block
        for block in data.problem.design.blocks
        if block.logarithmic and block.unknown.std is None and block.roles
        if all(name in getattr(law, role)() for law, name in block.roles)
    ]


def _are_all_moduli(data: DataTerm, blocks: list[Block]) -> bool:
    """Whether no known modulus matters. A flat sheet that is held in its plane does not bend."""
    fields = [block.field for block in blocks]
    for material in data.problem.materials:
        law, uv = material.law, np.full((1, 2), 0.5)
        slopes = material.moduli(uv, np.zeros((1, 3)), data.surfaces[0].diagonal)[1][0]
        for name, field, (stretching, _) in zip(law.parameters, material.law_fields, slopes, strict=True):
            if (
                name in law.moduli()
                and field not in fields
                and field.at(uv)[0]
                and (stretching or _bends(data))
            ):
                return False
    return True


def _bends(data: DataTerm) -> bool:
    supports = (support for item in data.problem.experiments for support in item.problem.supports)
    return not (all(s.is_flat for s in data.surfaces) and any(item.surface for item in supports))


def _forces(data: DataTerm) -> str:
    loads = any(item.problem.loads for item in data.problem.experiments)
    return " and ".join(["loads"] * loads + ["reactions"] * bool(data.reaction_norm))


def guess_states(data: DataTerm, x: np.ndarray) -> float | None:
    """Give each load case a guess from its measurement; return t, if the data tell it. Collective."""
    steps, projections, sums = {}, {}, np.zeros(6)
    with data.groups.working():
        data.set_material(x)
        for model in data.models.values():
            cases = [case for case in data.cases.values() if case.model is model]
            # A loaded reference counts as free of stress here, and the load as what is added to its own.
            loaded = model if model.rest is None else model.with_loads(model.loads, at_rest=False)
            solver = cases[0].solver
            unloaded = Tangent(loaded.with_loads(()), solver.options, solver.prefix)
            for case in cases:
                steps[case] = base, slope = _newton_step(case, u := _projected(case), loaded, unloaded)
                projections[case] = u
                size, own = model.size, case.scales
                case.scales = own[0], 0.0
                value, gradient = case.compare(base)
                sums[:3] += 2 * value, gradient @ slope, slope @ case.weigh(slope[:, None])[:, 0]
                sums[3:] += data.groups.once(
                    (np.array([base, base, slope]) * [base, slope, slope])[:, size:].sum(axis=1)
                )
                case.scales = own
            unloaded.destroy()
    # Both kinds of misfit are quadratics a + 2 b t + c t², and count relative to their own size.
    of_points, of_reactions = data.groups.sum(sums).reshape(2, 3)
    a, b, c = of_points + of_reactions / (of_reactions[0] or 1.0)
    factor = -b / c if c > 0 and np.isfinite([a, b, c]).all() else None
    is_trusted = factor is not None and a + b * factor < _TRUSTED
    # Without a force there is no t, but supports may still drive the shell.
    for case, (base, slope) in steps.items() if is_trusted or (c == 0 and a < _TRUSTED) else []:
        stepped = (base + (factor or 0.0) * slope)[: case.model.size]
        # Where noise has crumpled the projection, the step may overshoot, and Newton's method must damp it.
        case.guess = stepped if case.model.slope(stepped - projections[case]) < _LINEAR else projections[case]
    # Where the measured shape bears little stress, as for a load that moves nothing, t is all noise.
    return (
        float(factor)
        if factor and is_trusted and -b * factor > _TRUSTED * min(a, 1.0) and -b * factor > 1e-4
        else None
    )


def _newton_step(
    case: LoadCase, u: np.ndarray, model: Model, unloaded: Tangent
) -> tuple[np.ndarray, np.ndarray]:
    """The observation after the step from `u`, as base + t slope, less t times the measured reactions."""
    load_factor, e = case.measurement.load_factor, case.reaction_weights
    fixed, carried = model.restraints.fixed, model.reference_load_factor
    with np.errstate(all="ignore"):
        unloaded.watched = e
        internal, eK = unloaded.assemble(u, load_factor, mixed.decompressed), unloaded.watched_rows
        forces = np.column_stack([internal, model.assemble(u, load_factor) - internal])
        if carried:
            forces[:, 1] -= model.assemble(u, carried) - unloaded.model.assemble(u, carried)
        loads = -forces
        loads[fixed] = np.outer(
            unloaded.diagonal * (model.restraints.prescribed(load_factor) - u[fixed]), [1, 0]
        )
        du = unloaded.solve_many(loads)
        reactions = e @ forces + eK @ du
        reactions[:, 0] -= e @ model.restraints.tie_force(u + du[:, 0], load_factor)
        reactions[:, 1] -= e @ (
            model.restraints.tie_force(u + du[:, 1], load_factor) - model.restraints.tie_force(u, load_factor)
        )
        reactions = total(model.comm, reactions)
    measured = case.measured_reactions * (case.load_change / load_factor if load_factor else 1.0)
    return np.r_[u + du[:, 0], reactions[:, 0]], np.r_[du[:, 1], reactions[:, 1] - measured]


def _projected(case: LoadCase) -> np.ndarray:
    """The measured displacement as owned dofs, by least squares with a little smoothing to bridge gaps."""
    space, misfit = case.model.space, case.misfit
    layout, points = space.layout, space.quadrature.points
    elements = np.repeat(layout.elements[space.quadrature.cells], 3 * space.quadrature.size)
    second = points["N"][:, 3:] * np.sqrt(points["dA"])[:, None, None]
    count = len(space.bezier.points)
    to_net = sparse.csr_array(
        (np.ones(len(layout.local)), (np.arange(len(layout.local)), layout.local)), (len(layout.local), count)
    )
    bending = layout.sampling(elements, second.reshape(len(elements), second.shape[2])) @ to_net
    roughness, net = space.comm.allreduce(bending.T @ bending), np.zeros((count, 3))
    stiffness = np.median(roughness.diagonal())  # the mean would be that of a pole's tiny elements
    for component, (gram, right) in zip(net.T, misfit.normal_equations(), strict=False):
        gram, right = space.comm.allreduce(to_net.T @ gram @ to_net), total(space.comm, right @ to_net)
        if right.any():
            weight = _SMOOTHING * max(1.0, count / misfit.cloud.count) ** 2 * gram.trace() / count / stiffness
            ridge = 1e-9 * gram.trace() / count * sparse.eye_array(count)
            component[:] = spsolve((gram + weight * roughness + ridge).tocsc(), right, "MMD_AT_PLUS_A")
    misfit.evaluate(np.zeros((len(layout.local), 3)))  # finds the rigid motion, if that is fitted
    return misfit.unmoved(net[layout.local])[: len(layout.owned)].ravel()


def require_a_force(data: DataTerm, x: np.ndarray) -> None:
    """Refuse a test that is driven by displacements alone, if scaling some unknowns changes nothing in it."""
    problem = data.problem
    blocks = [block for block in problem.design.blocks if block.logarithmic and block.unknown.std is None]
    loaded = any(
        np.any(getattr(load, "value", 1)) for item in problem.experiments for load in item.problem.loads
    )
    if loaded or not blocks or data.reaction_norm:
        return
    scalings = problem.design.uniform(blocks)
    data.require(x)
    values, vectors = np.linalg.eigh(scalings.T @ data.hessian_times(scalings))
    if (idle := np.abs(vectors[:, values < 1e-14]).max(axis=1, initial=0.0) > 0.1).any():
        names = " and ".join(block.name for block, is_idle in zip(blocks, idle, strict=True) if is_idle)
        raise InputError(
            f"The test is driven by displacements and no force is measured, so the scale of {names} cannot "
            "be found: any multiple fits as well. Add a measured force, as in "
            'reactions = [{ edge = "u1", x = 2.0 }].'
        )
