"""The supports of a discretized shell: fixed dofs, springs and reactions."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, total
from dolfinx_klshell.fem.assembly import coupling, mortar
from dolfinx_klshell.fem.assembly.boundary_terms import Edge, Stiffness, Term, dot, on_displacement
from dolfinx_klshell.fem.assembly.rigid_modes import Rigidity
from dolfinx_klshell.fem.discretization import boundary_points, segments
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.material import Field, Material
from dolfinx_klshell.fem.supports import Clamped, Elastic, Motion, Place, Support, Symmetry


class Restraints:
    """Supports on one space. Collective.

    A patch's side is held by fixing its control points. Any other curve is held by stiff springs, and so is
    the rim of a region, whose inner control points are fixed.

    Attributes:
        fixed: The prescribed ones among this rank's own dofs.
        terms: The springs.
        places: Each supported place, in the order of `reactions`.
    """

    def __init__(self, space: ShellSpace, supports: Sequence[Support]) -> None:
        self._space, self.terms = space, list[Term]()
        self._fixings: list[tuple[Support, Place, np.ndarray]] = []
        self._springs: list[tuple[Place, Term]] = []
        self._ties: list[tuple[Support, Place, mortar.Tie]] = []
        self._rigidity = Rigidity(space)
        placed = [(support, place) for support in supports for place in support._places(space.surface)]
        self.places = list(dict.fromkeys(place for _, place in placed))
        for support, place in placed:
            self._add(support, place)
        self._rigidity.check()

        # A measured motion is noisy, so where it meets an exact one the exact one is written last.
        self._fixings.sort(key=lambda fixing: not isinstance(fixing[0].displacement, Motion))
        self._check_agreement()
        self._check_curves(placed)
        self._shares = self._share_reactions()
        self.fixed = np.unique(self._shares.indices)
        self._last: tuple[float, np.ndarray] | None = None

    def prescribed(self, load_factor: float) -> np.ndarray:
        """The values of the `fixed` dofs."""
        if self._last is None or self._last[0] != load_factor:
            values = np.zeros_like(self._space.bezier.points)
            for support, _, points in self._fixings:
                index = np.ix_(points, support._axes)
                values[index] = support._control_values(self._space.bezier, load_factor)[index]
            self._last = load_factor, values[self._space.layout.owned].ravel()[self.fixed]
        return self._last[1]

    def travel(self, start: float, end: float) -> float:
        """How far any rigid support moves between two load factors. Not collective."""
        bezier, moves = self._space.bezier, [0.0]
        for support, _, points in [*self._fixings, *((s, p, slice(None)) for s, p, _ in self._ties)]:
            change = support._control_values(bezier, end) - support._control_values(bezier, start)
            moves.append(abs(change[points][:, support._axes]).max())
        return max(moves)

    def tie_force(self, u: np.ndarray, load_factor: float) -> np.ndarray:
        """The part of the residual that holds curves in place, which fixed dofs do not have. Collective."""
        local = self._space.layout.with_ghosts(u)
        force = np.zeros(local.size)
        for _, _, tie in self._ties:
            tie.add_force(force, local, load_factor)
        return self._space.layout.summed(force.reshape(-1, 3))

    def reactions(self, force: np.ndarray, u: np.ndarray, load_factor: float) -> dict[Place, np.ndarray]:
        """The net force of each place's support on the shell, from the owned residual. Collective."""
        net = (self._shares @ force).reshape(-1, 3)
        local = self._space.layout.with_ghosts(u)
        for place, term in [*self._springs, *(tie[1:] for tie in self._ties)]:
            net[self.places.index(place)] -= term.element_forces(local, load_factor).sum(axis=(0, 1))
        return dict(zip(self.places, total(self._space.comm, net), strict=True))

    def reaction_weights(self, edge: str, axis: int) -> np.ndarray | None:
        """The owned vector e of a reaction e·F + `spring_reaction`; None unless it is held. Collective.

        F is the residual. Where that includes the springs' own force, the sum does not feel how far from
        equilibrium a state is.
        """
        held = [(support, place) for support, place, _ in (*self._fixings, *self._ties) if place == edge]
        if any(place == edge for place, _ in self._springs) or not any(axis in s._axes for s, _ in held):
            return None
        weights = self._shares[[3 * self.places.index(edge) + axis]].toarray().ravel()
        if ties := self._ties_on(edge, axis):
            reached = np.zeros((len(self._space.layout.local), 3))
            for tie in ties:
                reached[tie.dofs, axis] = 1.0
            weights[np.setdiff1d(np.flatnonzero(self._space.layout.summed(reached)), self.fixed)] = 1.0
        return weights

    def spring_reaction(
        self, edge: str, axis: int, u: np.ndarray, load_factor: float, fields: Sequence[Field]
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """What springs add to a reaction, and its derivatives. All are zero on a patch's side. Collective.

        Returns:
            This rank's share of the force, its derivative by the owned dofs, and this rank's share of its
            derivative by the nodal values of `fields`, one after the other.
        """
        layout, value = self._space.layout, 0.0
        by_u, by_field = np.zeros(len(u)), [np.zeros(len(field.values)) for field in fields]
        for tie in self._ties_on(edge, axis):
            local = layout.with_ghosts(u)
            value -= tie.element_forces(local, load_factor)[..., axis].sum()
            by_u -= layout.summed(tie.times(np.broadcast_to(np.eye(3)[axis], local.shape)))
            for field, slopes in zip(fields, by_field, strict=True):
                if (rows := tie.sensitivity(field, local, load_factor)) is not None:
                    slopes -= rows[:, axis::3].sum(axis=1) @ field.interpolation(tie.material_points[:, 0])
        return value, by_u, np.concatenate([np.empty(0), *by_field])

    def _ties_on(self, edge: str, axis: int) -> list[mortar.Tie]:
        return [tie for support, place, tie in self._ties if place == edge and axis in support._axes]

    def _add(self, support: Support, place: Place) -> None:
        bezier, surface = self._space.bezier, self._space.surface
        is_curve = isinstance(place, str) and place != "surface"
        turns = isinstance(support, Clamped | Symmetry)
        if isinstance(support, Elastic):
            return self._add_spring(support, place)
        points = self._control_points(place)
        if isinstance(place, tuple) and len(points) > 1:
            return self._add_spring(support, place)
        if surface.region(place) is not None:
            turns |= self._holds_normal(support, str(place))  # within a region, the slope is held too
            points = points[: 0 if isinstance(support.displacement, Motion) else None]
        if len(points):
            self._fixings.append((support, place, points))
            self._rigidity.hold(points, bezier.points[points], support._axes)

        if is_curve and surface.is_whole_side(str(place)) and turns:
            where = boundary_points.on_edge(self._space, str(place))
            self.terms.append(coupling.hinge(self._space, [where], self._angle(support, str(place), where)))
        elif is_curve and (turns or not surface.is_side(str(place))):
            for curve in segments.on_curves(self._space, surface.curves(str(place))):
                if not surface.is_side(str(place)):
                    self._add_tie(support, place, curve)
                if turns:
                    angle = self._angle(support, str(place), curve.sides[0])
                    self.terms.append(coupling.curved_hinge(self._space, curve, angle))

    def _holds_normal(self, support: Support, edge: str) -> bool:
        """Whether the held components span the surface's normal all along an edge."""
        surface = self._space.surface
        uv = np.vstack([curve.at(curve.divided(0.01)) for curve in surface.curves(edge)])
        return bool(
            abs(np.delete(surface._projector.normals(uv), support._axes, axis=1)).max(initial=0) < 1e-6
        )

    def _control_points(self, place: Place) -> np.ndarray:
        """Those on which the displacement at a place depends; of a curve or a region, those that it fixes."""
        bezier = self._space.bezier
        if isinstance(place, tuple):
            cell = bezier.locate(np.array([place]))
            return np.unique(
                bezier.connectivity[cell[0], bezier.basis(cell, np.array([place]), 0)[0, 0] > 1e-12]
            )
        if place == "surface":
            return np.arange(len(bezier.points))
        if (region := bezier.surface.region(place)) is not None:
            shapes = bezier.pieces.polygons(np.arange(len(bezier.pieces.parent)))
            outside = np.flatnonzero(~shapely.covers(region.buffer(1e-9), shapes))
            return np.setdiff1d(np.arange(len(bezier.points)), bezier.connectivity[outside])
        return np.unique(bezier.edge_points(place)) if bezier.surface.is_side(place) else np.empty(0, int)

    def _check_agreement(self) -> None:
        values = np.full_like(self._space.bezier.points, np.nan)
        for support, place, points in self._fixings:
            if not isinstance(support.displacement, Motion):
                index, wanted = np.ix_(points, support._axes), np.array(support.displacement)[support._axes]
                if (abs(values[index] - wanted) > 0).any():
                    raise _disagreement(place)
                values[index] = wanted

    def _check_curves(self, placed: Sequence[tuple[Support, Place]]) -> None:
        """As `_check_agreement`, for the curves that springs hold."""
        surface, tied = self._space.surface, {place for _, place, _ in self._ties}
        rigid = [
            (support, place)
            for support, place in placed
            if isinstance(place, str) and not isinstance(support, Elastic)
            if not isinstance(support.displacement, Motion)
        ]

        def shape(place: str) -> Any:
            return surface.region(place) or shapely.MultiLineString([c.uv for c in surface.curves(place)])

        for (a, here), (b, there) in itertools.permutations(rigid, 2):
            differ = np.subtract(a.displacement, b.displacement)[np.intersect1d(a._axes, b._axes)].any()  # type: ignore[arg-type]
            if here in tied and differ and (there == "surface" or shape(here).dwithin(shape(there), 1e-9)):
                raise _disagreement(here)

    def _share_reactions(self) -> sparse.csr_array:
        """The matrix (3 places, owned dofs) that sums the residual to reactions.

        Places that hold the same dof, as two edges do at a corner, share its force equally. A support of the
        whole surface takes only what no other does.
        """
        space = self._space
        held = np.zeros((len(self.places), len(space.layout.owned), 3), bool)
        for support, place, points in self._fixings:
            dofs = space.layout.dof_of[points]
            dofs = dofs[(dofs >= 0) & (dofs < len(space.layout.owned))]
            held[self.places.index(place)][np.ix_(dofs, support._axes)] = True
        if "surface" in self.places:
            held[self.places.index("surface")] &= held.sum(axis=0) == 1
        row, dof, axis = np.nonzero(held)
        share = 1 / held.sum(axis=0)[dof, axis]
        shape = (3 * len(self.places), 3 * len(space.layout.owned))
        return sparse.csr_array((share, (3 * row + axis, 3 * dof + axis)), shape=shape)

    def _target(
        self, support: Support, where: boundary_points.Sites
    ) -> "functools._lru_cache_wrapper[np.ndarray]":
        """The load factor -> the state (u, a_1, a_2) that the support prescribes at its sites."""
        bezier, local = self._space.bezier, self._space.layout.local
        return functools.lru_cache(2)(
            lambda factor: where.state(support._control_values(bezier, factor)[local])
        )

    def _add_spring(self, support: Support, place: Place) -> None:
        space = self._space
        if isinstance(place, tuple):
            where = boundary_points.at_point(space, np.array(place))
        elif place == "surface":
            where = boundary_points.over_surface(space)
        elif (region := space.surface.region(place)) is not None:
            where = boundary_points.over_region(space, region)
        else:
            where = boundary_points.on_edge(space, place)
        target, held = self._target(support, where), np.isin(range(3), support._axes)

        def gap(load_factor: float, z: np.ndarray) -> np.ndarray:
            return held * (z[..., 0, :] - target(load_factor)[..., 0, :])

        given = isinstance(support, Elastic)
        stiffness = _given_stiffness(support, where) if given else coupling.pin_stiffness(space, where)  # type: ignore[arg-type]
        self.terms.append(Term(space, [where], lambda drawn, z: on_displacement(drawn), stiffness, gap=gap))
        self._springs.append((place, self.terms[-1]))
        self._hold(support, where)

    def _add_tie(self, support: Support, place: Place, curve: segments.Segments) -> None:
        bezier, local = self._space.bezier, self._space.layout.local
        target = functools.lru_cache(2)(lambda factor: support._control_values(bezier, factor)[local])
        self._ties.append((support, place, coupling.tie(self._space, curve, support._axes, target)))
        self.terms.append(self._ties[-1][2])
        self._hold(support, curve.sides[0])

    def _hold(self, support: Support, where: boundary_points.Sites) -> None:
        x = self._space.surface.evaluate(where.uv.reshape(-1, 2))
        self._rigidity.hold(self._bodies(where), x, support._axes)

    def _angle(self, support: Support, edge: str, where: boundary_points.Sites) -> mortar.Angle:
        """The angle that a support holds at the sites of an edge."""
        surface = self._space.surface
        if isinstance(support, Symmetry):
            axis = np.eye(3)[support._axes[0]]
            tilt, lever = dot(where.frame[:, :, 2], axis), dot(where.reference_conormal, axis)
            uv = np.vstack([curve.at(curve.divided(0.01)) for curve in surface.curves(edge)])
            spread, allowed = np.ptp(surface.evaluate(uv) @ axis), 1e-6 if surface.is_side(edge) else 1e-4
            with agreed(self._space.comm):
                if spread > allowed * surface.diagonal or (abs(lever) < 1e-2).any():
                    raise InputError(
                        f"The edge {edge} is no symmetry edge for the normal {support.normal}: it must lie "
                        f"in a plane {support.normal} = constant that the surface crosses. Check both."
                    )

            def angle(load_factor: float, current: Edge) -> tuple[np.ndarray, np.ndarray]:
                return (tilt * axis - current.n) / lever, axis
        else:
            target = self._target(support, where)
            normal = functools.lru_cache(2)(lambda load_factor: Edge(where, target(load_factor)).n)

            def angle(load_factor: float, current: Edge) -> tuple[np.ndarray, np.ndarray]:
                return current.conormal, normal(load_factor)

        self._rigidity.hold_rotation(self._bodies(where), where.reference_tangent.reshape(-1, 3))
        return angle

    def _bodies(self, where: boundary_points.Sites) -> np.ndarray:
        """A control point for each site, which tells the connected piece that the site is on."""
        return np.repeat(self._space.bezier.connectivity[where.elements, 0], where.uv.shape[1])


def _disagreement(place: Place) -> InputError:
    return InputError(
        f"The support on {place} meets another that prescribes a different displacement. "
        "Leave that component out of one of them."
    )


def _given_stiffness(support: Elastic, where: boundary_points.Sites) -> Stiffness:
    def stiffness(material: Material) -> tuple[np.ndarray, list[tuple[Field, np.ndarray]]]:
        field = material.field(support.stiffness)
        k = field.at(where.uv.reshape(-1, 2)).reshape(where.weight.shape)
        if not (np.isfinite(k) & (k > 0)).all():
            raise InputError(f"An elastic support's stiffness must be positive, not {k.min():g}.")
        return k, [(field, np.ones_like(k)[:, None])]

    return stiffness
