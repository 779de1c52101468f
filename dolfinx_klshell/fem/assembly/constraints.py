"""The supports of a discretized shell: fixed dofs, springs and reactions."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, total
from dolfinx_klshell.fem.assembly import coupling
from dolfinx_klshell.fem.assembly.boundary_terms import Edge, Stiffness, Term, dot, on_displacement
from dolfinx_klshell.fem.assembly.rigid_modes import Rigidity
from dolfinx_klshell.fem.discretization import boundary_points
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.material import Field, Material
from dolfinx_klshell.fem.supports import Clamped, Elastic, Motion, Place, Support, Symmetry


class Restraints:
    """Supports on one space. Collective.

    Attributes:
        fixed: The prescribed ones among this rank's own dofs.
        terms: The springs.
        places: Each supported place, in the order of `reactions`.
    """

    def __init__(self, space: ShellSpace, supports: Sequence[Support]) -> None:
        self._space, self.terms = space, list[Term]()
        self._fixings: list[tuple[Support, Place, np.ndarray]] = []
        self._springs: list[tuple[Place, Term]] = []
        self._rigidity = Rigidity(space)
        placed = [(support, place) for support in supports for place in support._places(space.surface)]
        self.places = list(dict.fromkeys(place for _, place in placed))
        for support, place in placed:
            points = self._control_points(place)
            if isinstance(support, Elastic) or (isinstance(place, tuple) and len(points) > 1):
                self._add_spring(support, place)
            else:
                self._fixings.append((support, place, points))
                self._rigidity.hold(points, space.bezier.points[points], support._axes)
            if isinstance(support, Clamped | Symmetry):
                self._add_hinge(support, str(place))
        self._rigidity.check()

        # A measured motion is noisy, so where it meets an exact one the exact one is written last.
        self._fixings.sort(key=lambda fixing: not isinstance(fixing[0].displacement, Motion))
        self._check_agreement()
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

    def reactions(self, force: np.ndarray, u: np.ndarray, load_factor: float) -> dict[Place, np.ndarray]:
        """The net force of each place's support on the shell, from the owned residual. Collective."""
        net = (self._shares @ force).reshape(-1, 3)
        local = self._space.layout.with_ghosts(u)
        for place, term in self._springs:
            net[self.places.index(place)] -= term.element_forces(local, load_factor).sum(axis=(0, 1))
        return dict(zip(self.places, total(self._space.comm, net), strict=True))

    def reaction_weights(self, edge: str, axis: int) -> np.ndarray | None:
        """The owned vector that takes the residual to one reaction; None unless that one is held rigidly."""
        if any(place == edge for place, _ in self._springs) or not any(
            place == edge and axis in support._axes for support, place, _ in self._fixings
        ):
            return None
        return self._shares[[3 * self.places.index(edge) + axis]].toarray().ravel()

    def _control_points(self, place: Place) -> np.ndarray:
        """Those on which the displacement at a place depends."""
        bezier = self._space.bezier
        if isinstance(place, tuple):
            cell = bezier.locate(np.array([place]))
            return np.unique(
                bezier.connectivity[cell[0], bezier.basis(cell, np.array([place]), 0)[0, 0] > 1e-12]
            )
        return np.arange(len(bezier.points)) if place == "surface" else np.unique(bezier.edge_points(place))

    def _check_agreement(self) -> None:
        values = np.full_like(self._space.bezier.points, np.nan)
        for support, place, points in self._fixings:
            if not isinstance(support.displacement, Motion):
                index, wanted = np.ix_(points, support._axes), np.array(support.displacement)[support._axes]
                if (abs(values[index] - wanted) > 0).any():
                    raise InputError(
                        f"The support on {place} meets another that prescribes a different displacement. "
                        "Leave that component out of one of them."
                    )
                values[index] = wanted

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
        else:
            where = (
                boundary_points.over_surface(space)
                if place == "surface"
                else boundary_points.on_edge(space, place)
            )
        target, held = self._target(support, where), np.isin(range(3), support._axes)

        def gap(load_factor: float, z: np.ndarray) -> np.ndarray:
            return held * (z[..., 0, :] - target(load_factor)[..., 0, :])

        given = isinstance(support, Elastic)
        stiffness = _given_stiffness(support, where) if given else coupling.pin_stiffness(space, where)  # type: ignore[arg-type]
        self.terms.append(Term(space, [where], lambda drawn, z: on_displacement(drawn), stiffness, gap=gap))
        self._springs.append((place, self.terms[-1]))
        self._rigidity.hold(
            self._bodies(where), space.surface.evaluate(where.uv.reshape(-1, 2)), support._axes
        )

    def _add_hinge(self, support: Clamped | Symmetry, edge: str) -> None:
        where = boundary_points.on_edge(self._space, edge)
        if isinstance(support, Symmetry):
            axis = np.eye(3)[support._axes[0]]
            tilt, lever = dot(where.frame[:, :, 2], axis), dot(where.reference_conormal, axis)
            spread = np.ptp(self._space.bezier.points[self._control_points(edge)] @ axis)
            with agreed(self._space.comm):
                if spread > 1e-6 * self._space.surface.diagonal or (abs(lever) < 1e-2).any():
                    raise InputError(
                        f"The edge {edge} is no symmetry edge for the normal {support.normal}: it must lie "
                        f"in a plane {support.normal} = constant that the surface crosses. Check both."
                    )

            def angle(load_factor: float, current: Edge) -> np.ndarray:
                return (tilt - dot(current.n, axis)) / lever
        else:
            target = self._target(support, where)
            normal = functools.lru_cache(2)(lambda load_factor: Edge(where, target(load_factor)).n)

            def angle(load_factor: float, current: Edge) -> np.ndarray:
                return dot(normal(load_factor), current.conormal)

        self.terms.append(coupling.hinge(self._space, [where], angle))
        self._rigidity.hold_rotation(self._bodies(where), where.reference_tangent.reshape(-1, 3))

    def _bodies(self, where: boundary_points.Sites) -> np.ndarray:
        """A control point for each site, which tells the connected piece that the site is on."""
        return np.repeat(self._space.bezier.connectivity[where.elements, 0], where.uv.shape[1])


def _given_stiffness(support: Elastic, where: boundary_points.Sites) -> Stiffness:
    def stiffness(material: Material) -> tuple[np.ndarray, list[tuple[Field, np.ndarray]]]:
        field = material.field(support.stiffness)
        k = field.at(where.uv.reshape(-1, 2)).reshape(where.weight.shape)
        if not (np.isfinite(k) & (k > 0)).all():
            raise InputError(f"An elastic support's stiffness must be positive, not {k.min():g}.")
        return k, [(field, np.ones_like(k)[:, None])]

    return stiffness
