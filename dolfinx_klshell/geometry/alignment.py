"""The rigid motion that lays a cloud, measured in another frame, onto a surface."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from . import cloud
from .cells import pairs
from .surface import Surface

Pose = tuple[np.ndarray, np.ndarray]  # rotation, translation

# A motion slides along the surface if less than this share of it leaves the surface.
SLIDING = 2e-3


@dataclass(frozen=True)
class Alignment:
    """A rigid motion x -> rotation @ x + translation, from a measurement's frame to a surface's.

    Attributes:
        rotation: Shape (3, 3). Displacements and forces turn with it alone.
        translation: Shape (3,).
        rms: The root mean square distance from the surface afterwards, without outliers.
    """

    rotation: np.ndarray
    translation: np.ndarray
    rms: float

    def apply(self, points: ArrayLike) -> np.ndarray:
        """Points in the surface's frame, shape (n, 3)."""
        return _moved(cloud.as_points(points, "The cloud", 0), (self.rotation, self.translation))


def align(
    surface: Surface,
    points: ArrayLike,
    *,
    initial: tuple[ArrayLike, ArrayLike] | None = None,
    landmarks: tuple[ArrayLike, ArrayLike] | None = None,
) -> Alignment:
    """Find the rigid motion that brings measured points onto a surface.

    Without a guess, the cloud should cover most of the surface. A guess is improved wherever the shape
    can tell, and stands in the directions in which the cloud could slide.

    Args:
        surface: The surface.
        points: Shape (n, 3), or (n, 2) in the plane z = 0.
        initial: A guess (rotation, translation).
        landmarks: A guess from three or more (points in the cloud's frame, the same on the surface).

    Raises:
        InputError: If the cloud does not fit, or if there is no guess and it fits in several ways.
    """
    x = cloud.thinned(cloud.as_points(points, "The cloud", cloud.MIN_POINTS), 5000)
    x = cloud.without_strays(x)[0]
    if initial is not None and landmarks is not None:
        raise InputError("Give either an initial pose or landmarks, not both.")
    guess = _from_landmarks(*landmarks) if landmarks is not None else _checked(initial)
    few = cloud.thinned(x, 300)
    starts = [guess] if guess else _search(surface, few, _starts(surface, x))
    pose = _descend(surface, x, starts[0], 60, within_edges=guess is not None)

    _, distance, beyond = surface.project(_moved(x, pose))
    if guess and (beyond == 0).any():
        distance = distance[beyond == 0]
    rms = float(np.sqrt(np.mean(distance[cloud.robust_weights(distance, _floor(surface)) > 0] ** 2)))
    if rms > 0.02 * surface.diagonal:
        raise InputError(
            f"The points do not fit the surface: at best they lie {rms:.3g} from it. Check the units "
            f"(the cloud measures {np.linalg.norm(np.ptp(x, axis=0)):.3g} across, the surface "
            f"{surface.diagonal:.3g}), or give three landmarks."
        )
    if not guess and _is_ambiguous(surface, few, pose, starts):
        raise InputError(
            "The points fit the surface in more than one position, because it is symmetric or they can "
            "slide on it. Give three landmarks, or an initial rotation and translation."
        )
    return Alignment(*pose, rms)


def _moved(points: np.ndarray, pose: Pose) -> np.ndarray:
    return points @ pose[0].T + pose[1]


def _floor(surface: Surface) -> float:
    """A distance that is as good as none."""
    return 1e-5 * surface.diagonal


def _nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    U, _, Vt = np.linalg.svd(matrix)
    return U * [1, 1, np.linalg.det(U @ Vt)] @ Vt


def _checked(initial: tuple[ArrayLike, ArrayLike] | None) -> Pose | None:
    if initial is None:
        return None
    R, t = (np.asarray(part, dtype=float) for part in initial)
    finite = R.shape == (3, 3) and t.shape == (3,) and np.isfinite(R + t).all()
    if not finite or np.abs(_nearest_rotation(R) - R).max() > 0.05:
        raise InputError("The initial pose must be a 3 × 3 rotation matrix and a translation of 3 numbers.")
    return _nearest_rotation(R), t


def _from_landmarks(measured: ArrayLike, target: ArrayLike) -> Pose:
    """The rigid motion that maps one set of points best onto the other (Kabsch)."""
    a, b = (cloud.as_points(x, "Landmarks", 3) for x in (measured, target))
    if len(a) != len(b):
        raise InputError(f"Landmarks come in pairs, but there are {len(a)} and {len(b)}.")
    covariance = (b - b.mean(axis=0)).T @ (a - a.mean(axis=0))
    if np.linalg.matrix_rank(covariance, rtol=1e-6) < 2:
        raise InputError("The landmarks lie on one line. Choose three that span a triangle.")
    R = _nearest_rotation(covariance)
    return R, b.mean(axis=0) - R @ a.mean(axis=0)


def _starts(surface: Surface, points: np.ndarray) -> list[Pose]:
    """No motion, and the ways to lay the principal axes of the cloud on those of the surface."""
    t = (np.arange(40) + 0.5) / 40
    a = surface.evaluate(np.vstack([pairs(t + 2 * k, t) for k in range(len(surface.patches))]), 1)
    area = np.linalg.norm(np.cross(a[:, 1], a[:, 2]), axis=1)
    even = np.random.default_rng(0).choice(a[:, 0], 5000, p=area / area.sum())
    source, target = cloud.principal_axes(points), cloud.principal_axes(even)
    poses = [(np.eye(3), np.zeros(3))]
    # The two longer axes are often alike, so all turns about the short one are tried, from both sides.
    for angle, up in product(np.radians(np.arange(0, 360, 45)), (1, -1)):
        c, s = np.cos(angle), np.sin(angle)
        turn = np.array([[c, -s * up, 0], [s, c * up, 0], [0, 0, up]])
        # On a slender body it is the two shorter axes that are alike.
        for R in (target.T @ turn @ source, target.T @ turn[::-1, ::-1] @ source):
            poses.append((R, even.mean(axis=0) - R @ points.mean(axis=0)))
    return poses


def _search(surface: Surface, x: np.ndarray, poses: list[Pose]) -> list[Pose]:
    """Improve all poses a little, and the better ones in full. The best comes first."""
    for sample, steps in [(cloud.thinned(x, 80), 8), (x, 20)]:
        poses = [_descend(surface, sample, pose, steps) for pose in poses]
        poses = sorted(poses, key=partial(_misfit, surface, sample))[:12]
    return poses


def _linearized(surface: Surface, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Signed distances, their derivatives (n, 6) by a turn and a shift, and which points lie past an edge.

    The turn is about the centroid, and is measured by the length it moves a typical point.
    """
    uv, distance, beyond = surface.project(y)
    a = surface.evaluate(uv, 1)
    offset, outside = y - a[:, 0], beyond > _floor(surface)
    direction = np.where((distance > _floor(surface))[:, None], offset, np.cross(a[:, 1], a[:, 2]))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True).clip(1e-300)
    arms = (y - y.mean(axis=0)) / _radius(y)
    return (offset * direction).sum(axis=1), np.hstack([np.cross(arms, direction), direction]), outside


def _radius(points: np.ndarray) -> float:
    return float(np.sqrt(points.var(axis=0).sum()))


def _descend(surface: Surface, x: np.ndarray, pose: Pose, steps: int, *, within_edges: bool = False) -> Pose:
    """Iterate closest points with robust weights; `within_edges` ignores the points past an edge."""
    for _ in range(steps):
        y = _moved(x, pose)
        residual, J, outside = _linearized(surface, y)
        if within_edges and not outside.all():
            residual, J = residual[~outside], J[~outside]
        root = np.sqrt(cloud.robust_weights(residual, _floor(surface)))
        step = np.linalg.lstsq(J * root[:, None], -residual * root, rcond=SLIDING)[0]
        step /= max(1.0, np.linalg.norm(step) / (0.3 * _radius(y)))
        turn = _nearest_rotation(np.eye(3) + np.cross(np.eye(3), step[:3] / _radius(y)))
        centre = y.mean(axis=0)
        pose = turn @ pose[0], turn @ (pose[1] - centre) + centre + step[3:]
        if np.linalg.norm(step) < 1e-2 * np.median(np.abs(residual)) + 1e-4 * _floor(surface):
            break
    return pose


def _misfit(surface: Surface, x: np.ndarray, pose: Pose) -> float:
    """The distance within which most points lie."""
    return float(np.quantile(surface.project(_moved(x, pose))[1], 0.9)) + _floor(surface)


def _is_ambiguous(surface: Surface, x: np.ndarray, pose: Pose, others: list[Pose]) -> bool:
    """Whether the cloud can slide from its pose, or fits as well in a distant one."""
    y, misfit = _moved(x, pose), _misfit(surface, x, pose)
    _, J, outside = _linearized(surface, y)
    if np.linalg.matrix_rank(J[~outside], rtol=SLIDING) < 6:
        return True
    distant = [other for other in others if np.abs(_moved(x, other) - y).max() > 0.1 * surface.diagonal]
    return any(_misfit(surface, x, other) < 1.3 * misfit for other in distant)
