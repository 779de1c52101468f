"""Whether supports hold a shell in place."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.geometry.segments import curve_points


class Rigidity:
    """Finds the rigid motions, of each connected piece, that no support resists."""

    def __init__(self, space: ShellSpace) -> None:
        self._space, bezier = space, space.bezier
        self._piece = np.zeros(len(bezier.points), int)
        if len(space.surface.patches) > 1 or space.surface.is_trimmed:
            ids = bezier.connectivity
            ends = np.array([ids.ravel(), np.repeat(ids[:, 0], ids.shape[1])])
            if space.surface.joints:
                ends = np.hstack([ends, ids[curve_points(bezier, space.surface.joints).cells, 0]])
            graph = sparse.coo_array((np.ones(ends.shape[1]), ends), shape=(len(bezier.points),) * 2)
            self._piece = csgraph.connected_components(graph, directed=False)[1]
        self._centre = bezier.points.mean(axis=0)
        self._gram = np.zeros((self._piece.max() + 1, 6, 6))

    def hold(self, points: np.ndarray, x: np.ndarray, axes: list[int]) -> None:
        """Note that `axes` are held at the positions `x`, on the pieces of the control points `points`."""
        arm = (x - self._centre) / self._space.surface.diagonal
        for e in np.eye(3)[axes]:
            self._add(points, np.hstack([np.broadcast_to(e, arm.shape), np.cross(arm, e)]))

    def hold_rotation(self, points: np.ndarray, axes: np.ndarray) -> None:
        """Note that the rotation about each of the unit vectors `axes` is held."""
        self._add(points, np.hstack([np.zeros_like(axes), axes]))

    def _add(self, points: np.ndarray, rows: np.ndarray) -> None:
        for piece in np.unique(self._piece[points]):
            part = rows[self._piece[points] == piece]
            self._gram[piece] += part.T @ part / len(part)

    def check(self) -> None:
        """Raise `InputError` if a piece can move. Collective."""
        for piece, gram in enumerate(total(self._space.comm, self._gram)):
            values, modes = np.linalg.eigh(gram)
            free = modes[:, values <= 1e-12 * values[-1]]
            if not free.size:
                continue
            motions = [f"move along {axis}" for i, axis in enumerate("xyz") if gram[i, i] == 0]
            axes, sizes, _ = np.linalg.svd(free[3:], full_matrices=False)
            turning = axes[:, sizes > 1e-6].T
            for axis in np.eye(3) if len(turning) == 3 else turning:
                axis = axis.round(3) * np.sign(axis[abs(axis).argmax()]) + 0.0
                motions.append("turn about ({:g}, {:g}, {:g})".format(*axis))
            bezier = self._space.bezier
            cell = (self._piece[bezier.connectivity[:, 0]] == piece).argmax(keepdims=True)
            what = (
                "the shell" if len(self._gram) == 1 else f"the piece with patch {bezier.cell_patch[cell[0]]}"
            )
            if len(self._gram) > 1 and bezier.surface.is_trimmed:
                x = bezier.surface.evaluate(bezier.rule(cell)[0][:, 0])[0]
                what += " at ({:.4g}, {:.4g}, {:.4g})".format(*x)
            raise InputError(
                f"The supports leave {what} free to {' and to '.join(motions)}. "
                "Add a support that holds this; pinning one component at a point is often enough."
            )
