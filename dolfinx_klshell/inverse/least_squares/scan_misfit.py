"""The distance between a deformed surface and a scan of it, whose points have no correspondence.

A point p has the residual r = n·(x − p), with x the closest point of the deformed surface and n its normal.
Neither the sliding of x nor the turning of n changes r to first order, so δr = n·N δv exactly, and
Gauss-Newton on it is the point-to-plane method (Chen and Medioni, 1992).

A closest point may slide into another rank's cell. So each rank keeps its points, and works on the whole net.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.geometry.polyline import patch_of
from dolfinx_klshell.inverse.data.projected_points import Cloud
from dolfinx_klshell.inverse.least_squares.misfit import Misfit

_OVERHANG = 0.5  # of an element: how far a patch is continued past its edge, which keeps r smooth there
_MOST_STEPS = 30
_NEAR = 0.1  # of an element: after a smaller move, the last closest points are a start


class ScanMisfit(Misfit):
    """A `Misfit` with one component, along the normal. Its `cloud` is placed on the reference surface."""

    def __init__(self, space: ShellSpace, cloud: Cloud, remove_rigid_motion: bool) -> None:
        self._seeds = np.concatenate(space.comm.allgather(space.quadrature.uv))
        self._net: np.ndarray | None = None
        self._change = np.zeros((len(space.layout.local), 3))
        super().__init__(space, cloud, remove_rigid_motion)

    def evaluate(self, u: np.ndarray, change: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The `change` counts to first order, as nuisance variables do, and moves no closest point."""
        self._change = np.zeros_like(u) if change is None else change
        return super().evaluate(u)

    def residuals(self, du: np.ndarray | None = None) -> np.ndarray:
        """As for tracked points, but (points, 1)."""
        if du is None:
            return self._distances[:, None]
        change = (du @ self._rotation.T)[..., None]
        if self._freedoms:
            pull = self._onto_modes(self._gram_times(change))
            change = change - self._modes @ (self._modes_inverse @ pull)
        return self._distances[:, None] + self._jacobian @ self._whole(change)

    def normal_equations(self) -> list[tuple[sparse.csr_array, np.ndarray]]:
        """Those of points that had come straight from the nearest place of the reference surface."""
        weighted = sparse.diags_array(self.weights[:, 0]) @ self._sample
        moves = weighted.T @ (self.cloud.targets - self.positions)
        return [((self._sample.T @ weighted).tocsr(), column) for column in moves.T]

    def _use(self, weights: np.ndarray) -> None:
        self.weights, self._anchor_value = weights, 0.0
        self.data_norm = float(total(self._space.comm, np.sum(weights * self.cloud.data**2)))
        self._hessian: sparse.csr_array | None = None
        self._expand()

    def _expand(self) -> tuple[float, np.ndarray]:
        self._place()
        change = self._whole((self._change @ self._rotation.T)[..., None])[:, 0]
        self._distances = self._gaps + self._jacobian @ change
        weighted = self.weights[:, 0] * self._distances
        value = float(total(self._space.comm, 0.5 * weighted @ self._distances))
        return value, self._share((weighted @ self._jacobian)[:, None])[..., 0]

    def _gram_times(self, v: np.ndarray) -> np.ndarray:
        J, whole = self._jacobian, self._whole(v)
        if J.shape[0] * v.shape[2] < 50 * J.shape[1] and self._hessian is None:  # not worth forming
            return self._share(J.T @ (self.weights * (J @ whole)))
        if self._hessian is None:
            self._hessian = (J.T @ sparse.diags_array(self.weights[:, 0]) @ J).tocsr()
        return self._share(self._hessian @ whole)

    def _weighed(self, du: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        gaps = np.sum(self._normals * du(_on_patch(self._uv)), axis=1, keepdims=True)
        return self._share(self._jacobian.T @ (self.weights * gaps))

    def _whole(self, local: np.ndarray) -> np.ndarray:
        """Values (own and ghost points, 3, k) as (dofs of the whole net, k)."""
        owned, whole = self._space.layout.owned, np.zeros((len(self._space.bezier.points), *local.shape[1:]))
        whole[owned] = local[: len(owned)]
        return total(self._space.comm, whole).reshape(-1, local.shape[2])

    def _share(self, whole: np.ndarray) -> np.ndarray:
        """The transpose of `_whole`, of this rank's part of a sum."""
        owned, local = self._space.layout.owned, np.zeros((*self._X.shape, whole.shape[1]))
        local[: len(owned)] = total(self._space.comm, whole).reshape(-1, *local.shape[1:])[owned]
        return local

    def _place(self) -> None:
        """Find the closest points of the present surface, their distances and the Jacobian."""
        bezier, targets = self._space.bezier, self.cloud.targets
        net = bezier.points + self._whole(self._v[..., None]).reshape(-1, 3)
        moved = np.inf if self._net is None else abs(net - self._net).max()
        if moved == 0:
            return
        if not moved < _NEAR * bezier.surface.diagonal / np.sqrt(bezier.num_cells):
            from scipy.spatial import KDTree

            seeds = np.nan_to_num(bezier.evaluate(net, self._seeds))
            self._uv = self._seeds[KDTree(seeds).query(targets)[1]]
        self._net, self._hessian, self._uv = net, None, self._closest(net, self._uv.copy())

        cells, basis, x = self._evaluated(net, self._uv)
        sign = np.asarray(bezier.surface.orientation)[bezier.cell_patch[cells], None]
        normal = sign * np.cross(x[:, 1], x[:, 2])
        normal /= np.linalg.norm(normal, axis=1, keepdims=True).clip(1e-300)
        self._normals, self._gaps = normal, np.einsum("pi,pi->p", normal, x[:, 0] - targets)
        columns, width = 3 * bezier.connectivity[cells][..., None] + np.arange(3), 3 * basis.shape[2]
        entries = (basis[:, 0, :, None] * normal[:, None]).ravel(), columns.ravel()
        self._jacobian = sparse.csr_array(
            (*entries, width * np.arange(len(cells) + 1)), shape=(len(cells), net.size)
        )

    def _closest(self, net: np.ndarray, uv: np.ndarray) -> np.ndarray:
        """Gauss-Newton steps on (u, v), of an element at most. They converge as distance over radius."""
        bezier, targets, active = self._space.bezier, self.cloud.targets, np.arange(len(uv))
        for _ in range(_MOST_STEPS):
            cells, _, x = self._evaluated(net, uv[active])
            a, spans = x[:, 1:], np.diff(bezier.boxes[cells])[..., 0]
            (E, F), (_, G) = np.einsum("pai,pbi->abp", a, a)
            along_u, along_v = np.einsum("pai,pi->ap", a, targets[active] - x[:, 0])
            determinant = E * G - F**2 + 1e-12 * (E + G) ** 2  # a pole has none
            step = (np.array([G * along_u - F * along_v, E * along_v - F * along_u]) / determinant).T
            corner, margin = np.outer(bezier.cell_patch[cells], [2, 0]), np.minimum(_OVERHANG * spans, 0.25)
            new = (uv[active] + step.clip(-spans, spans)).clip(corner - margin, corner + 1 + margin)
            is_moving = (abs(new - uv[active]) > 1e-5 * spans).any(axis=1)
            uv[active], active = np.nan_to_num(new), active[is_moving]
            if not len(active):
                break
        return uv

    def _evaluated(self, net: np.ndarray, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells of points, their basis (n, 3, functions), and x, x_u and x_v (n, 3, 3)."""
        bezier = self._space.bezier
        cells = bezier.locate(_on_patch(uv))
        basis = bezier.basis(cells, uv, 1)
        return cells, basis, basis @ net[bezier.connectivity[cells]]


def _on_patch(uv: np.ndarray) -> np.ndarray:
    """Chart coordinates without their overhang."""
    corner = np.outer(patch_of(uv), [2, 0])
    return uv.clip(corner, corner + 1)
