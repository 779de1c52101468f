"""The distance between a displacement and one measurement, at a cost that does not grow with its points.

With N the matrix that samples the points, the misfit ½ Σ w (N v − d)² is a quadratic in the control
values v whose Hessian G = Nᵀ w N is as sparse as the tangent. It is expanded about an anchor v₀, which is
moved whenever the misfit has fallen so far below the anchor's that digits would cancel.

A rigid motion of a spline is the same motion of its control points. So removing one only changes v, from
u to R (X + u) + t − X, and projects the rigid modes out of G.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from dolfinx_klshell._jit import compiled
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.inverse.data.projected_points import Cloud


class Misfit:
    """One measurement on one space. Construction and all methods are collective.

    Displacements are given at this rank's own and ghost control points, as (points, 3) or (points, 3, k).

    Attributes:
        cloud: The points in this rank's cells.
        elements: The Bézier element of each.
        weights: The weights in use, (points, components) or (points, 1) if components have the same.
    """

    def __init__(self, space: ShellSpace, cloud: Cloud, remove_rigid_motion: bool) -> None:
        self._space, bezier = space, space.bezier
        if space.comm.size > 1:
            cloud = cloud.sent(space.comm, space.layout.rank_of[bezier.locate(cloud.uv)])
        self.cloud, self.elements = cloud, bezier.locate(cloud.uv)
        self._basis = bezier.basis(self.elements, cloud.uv, 0)[:, 0]
        self._sample = space.layout.sampling(self.elements, self._basis)
        self._components = cloud.data.shape[1]

        self._X = bezier.points[space.layout.local] - bezier.points.mean(axis=0)
        # Without z there is nothing to tell a motion out of the plane.
        self._freedoms = (
            ([0, 1, 5] if self._components == 2 else list(range(6))) if remove_rigid_motion else []
        )
        self._rotation, self._shift = np.eye(3), np.zeros(3)
        self._v = np.zeros_like(self._X)
        self.reweigh(None)

    def reweigh(self, factors: np.ndarray | None) -> None:
        """Use the measurement's own weights times `factors` (points, components)."""
        given = self.cloud.factors
        self._use(given if factors is None else given * factors)

    def scaled(self, factors: np.ndarray) -> "Misfit":
        """A copy for `hessian_times`, with the present weights times `factors`."""
        other = copy.copy(self)
        other._use(self.weights * factors)
        if self._freedoms:
            other._weigh_modes()
        return other

    def _use(self, weights: np.ndarray) -> None:
        self.weights = weights
        self.data_norm = float(total(self._space.comm, np.sum(self.weights * self.cloud.data**2)))

        dofmap = self._space.layout.dofmap.view(np.int32)
        blocks = np.zeros((self.weights.shape[1], *dofmap.shape, dofmap.shape[1]))
        _add_outer_products(self._space.layout.cell_of[self.elements], self._basis, self.weights, blocks)
        rows, columns = (a.ravel() for a in np.broadcast_arrays(dofmap[:, :, None], dofmap[:, None, :]))
        shape = (len(self._X),) * 2
        self._gram = [sparse.csr_array((block.ravel(), (rows, columns)), shape=shape) for block in blocks]
        self._move_anchor(self._v)

    def residuals(self, du: np.ndarray | None = None) -> np.ndarray:
        """Computed minus measured, (points, components), in the last `evaluate`.

        Collective only with `du`, a small change of that displacement.
        """
        v = self._v if du is None else self._v + du @ self._rotation.T
        if du is not None and self._freedoms:
            pull = self._onto_modes(self._gram_times((v - self._v)[..., None]))[:, 0]
            v = v - self._modes @ (self._modes_inverse @ pull)
        return self._sample @ v[:, : self._components] - self.cloud.data

    def evaluate(self, u: np.ndarray, change: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The misfit of `u` plus a small `change`, and this rank's share of its gradient."""
        u = u if change is None else u + change
        self._v = self._moved(u)
        value, gradient = self._expand()
        if self._freedoms:
            value, gradient = self._fit_rigid_motion(u, gradient)
        if value < 1e-3 * self._anchor_value:
            self._move_anchor(self._v)
            value, gradient = self._expand()
        return value, gradient @ self._rotation

    def hessian_times(self, du: np.ndarray) -> np.ndarray:
        """This rank's share of the Gauss-Newton Hessian times `du` (points, 3, k)."""
        if not self._freedoms:
            return self._gram_times(du)
        return self._less_rigid(self._gram_times(self._rotation @ du))

    def hessian_times_field(self, du: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The same, with k = 1, for a function of (u, v) that this space need not hold."""
        product = self._weighed(lambda uv: du(uv) @ self._rotation.T)
        return self._less_rigid(product) if self._freedoms else product

    def _weighed(self, du: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        product, count = np.zeros((*self._X.shape, 1)), self._components
        product[:, :count, 0] = self._sample.T @ (self.weights * du(self.cloud.uv)[:, :count])
        return product

    def _less_rigid(self, product: np.ndarray) -> np.ndarray:
        product = product - self._gram_modes @ (self._modes_inverse @ self._onto_modes(product))
        return self._rotation.T @ product

    @property
    def positions(self) -> np.ndarray:
        """The points on the reference surface, (points, 3). Not collective."""
        return self._sample @ self._space.bezier.points[self._space.layout.local]

    def weight_sums(self) -> np.ndarray:
        """For each measured component, the sum of the weights over all ranks."""
        return total(self._space.comm, np.broadcast_to(self.weights, self.cloud.data.shape).sum(axis=0))

    def normal_equations(self) -> list[tuple[sparse.csr_array, np.ndarray]]:
        """For each measured component, this rank's share of Nᵀ w N and of Nᵀ w d. Not collective."""
        right = self._sample.T @ (self.weights * self.cloud.data)
        return [(self._gram[i % len(self._gram)], column) for i, column in enumerate(right.T)]

    def unmoved(self, v: np.ndarray) -> np.ndarray:
        """The displacement that the rigid motion of the last `evaluate` takes to `v`. Not collective."""
        return (v + self._X - self._shift) @ self._rotation - self._X

    def _move_anchor(self, v: np.ndarray) -> None:
        residuals = self._sample @ v[:, : self._components] - self.cloud.data
        weighted = self.weights * residuals
        self._anchor, self._anchor_gradient = v.copy(), np.zeros_like(v)
        self._anchor_gradient[:, : self._components] = self._sample.T @ weighted
        self._anchor_value = float(total(self._space.comm, 0.5 * np.sum(weighted * residuals)))

    def _expand(self) -> tuple[float, np.ndarray]:
        step = self._v - self._anchor
        change = self._gram_times(step[..., None])[..., 0]
        rise = total(self._space.comm, np.sum(step * (self._anchor_gradient + 0.5 * change)))
        return self._anchor_value + float(rise), self._anchor_gradient + change

    def _gram_times(self, v: np.ndarray) -> np.ndarray:
        product = np.zeros(v.shape)
        for i in range(self._components):
            product[:, i] = self._gram[i % len(self._gram)] @ v[:, i]
        return product

    def _moved(self, u: np.ndarray) -> np.ndarray:
        return u @ self._rotation.T + self._X @ (self._rotation - np.eye(3)).T + self._shift

    def _onto_modes(self, force: np.ndarray) -> np.ndarray:
        return total(self._space.comm, np.tensordot(self._modes, force, ([0, 1], [0, 1])))

    def _weigh_modes(self) -> None:
        self._gram_modes = self._gram_times(self._modes)
        self._modes_inverse = np.linalg.pinv(self._onto_modes(self._gram_modes), 1e-12, hermitian=True)

    def _fit_rigid_motion(self, u: np.ndarray, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        """Gauss-Newton iterations on the rotation and the shift."""
        length, size = self._space.surface.diagonal, np.inf
        for _ in range(50):
            arm = (self._X + self._v - self._shift) / length
            turns = [np.cross(axis, arm) for axis in np.eye(3)]
            self._modes = np.stack([*np.broadcast_arrays(*np.eye(3), *turns)], -1)[..., self._freedoms]
            self._weigh_modes()
            step = np.zeros(6)
            step[self._freedoms] = -self._modes_inverse @ self._onto_modes(gradient)
            self._shift, self._rotation = (
                self._shift + step[:3],
                _rotation(step[3:] / length) @ self._rotation,
            )
            self._v = self._moved(u)
            value, gradient = self._expand()
            size, before = np.abs(step).max() / length, size
            if size < 1e-14 or (size < 1e-10 and size > 0.5 * before):
                break
        return value, gradient


def _rotation(vector: np.ndarray) -> np.ndarray:
    """Rodrigues' formula."""
    angle, W = np.linalg.norm(vector), np.cross(np.eye(3), vector)
    return np.eye(3) + np.sinc(angle / np.pi) * W + 0.5 * np.sinc(angle / (2 * np.pi)) ** 2 * W @ W


@compiled("void(i4[:], f8[:, :], Array(f8, 2, 'A', readonly=True), f8[:, :, :, ::1])")
def _add_outer_products(cells: Any, N: Any, weights: Any, blocks: Any) -> None:
    for p in range(len(cells)):
        for i in range(len(blocks)):
            block = blocks[i, cells[p]]
            for A in range(N.shape[1]):
                for B in range(N.shape[1]):
                    block[A, B] += weights[p, i] * N[p, A] * N[p, B]
