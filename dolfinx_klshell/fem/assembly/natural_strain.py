"""A law on a surface that is already loaded.

Everything stays tabulated on the given surface. The unloaded shape is a displacement w of it, with the
strain e₀ = (ε₀, κ₀) that the kernels' kinematics give any displacement. Its metric is 1 + 2ε₀ = LᵀL, where
the triangular L keeps e₁ along a_u. With T the matrix that takes a tensor X to L⁻ᵀ X L⁻¹, and J₀ = det L,
the law sees

    strain′ = T (strain − e₀),    curvature′ = T (B + κ₀),    and gives    stress = J₀ Tᵀ stress′.

That is, to rounding, the shell that has the unloaded shape for its reference. No kernel changes.

A sheet that was flat is the exception. A bulge of height z lengthens it by ½ ∇z ⊗ ∇z whichever way it
points, so at z = 0 the stress does not respond to z, and a material that is a little too soft has no unloaded
shape at all. Two other forms of e₀(w) have no such fold. Their e₀ need not be the strain of any surface.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dolfinx_klshell.fem.assembly import kernels
from dolfinx_klshell.materials import Law

Form = Literal["exact", "flat", "linear"]
"""How e₀ follows from w.

exact: As any strain does.
flat: With ½ ∇z ⊗ ∇z̄ in place of ½ ∇z ⊗ ∇z, where z̄ is the given height. It is exact for z = 0.
linear: To first order in w.
"""

_STEP = 1e-40
quiet = np.errstate(all="ignore")  # a trial shape may be inadmissible; Newton's method sees the NaN


@dataclass(frozen=True, eq=False)
class Rest:
    """The state in which a shell is free of stress.

    Attributes:
        w: Control values (points, 3) that take the given surface there.
        load_factor: The one that tells where the supports then are.
        form: See `Form`.
        up: For the flat form, the unit normal of the sheet.
        remarks: What a user must know about it.
    """

    w: np.ndarray
    load_factor: float
    form: Form
    up: np.ndarray
    remarks: tuple[str, ...] = ()


class NaturalStrain:
    """A law with a natural strain at some points. It is called as the law is, on the given surface's strain.

    Args:
        law: The law of the unloaded shell.
        rest: Its state of rest.
        points: Records of the given surface, cell by cell. Their current state is overwritten.
        dofmap: Each cell's rows of `rest.w`.
    """

    @quiet
    def __init__(self, law: Law, rest: Rest, points: np.ndarray, dofmap: np.ndarray) -> None:
        self._law = law
        w = np.ascontiguousarray(rest.w)
        kernels.kinematics(dofmap.shape[1])(points, dofmap, 0 * w if rest.form == "linear" else w)
        self.strain = points["strain"].copy()
        self.geometry = points["a"].copy(), points["n"].copy(), points["Gamma"].copy()
        at_points = np.repeat(w[dofmap], len(points) // max(len(dofmap), 1), axis=0)
        self.displacement = np.einsum("pa,pai->pi", points["N"][:, 0], at_points)
        if rest.form == "linear":
            slopes, A = points["N"][:, 1:] @ at_points, points["frame"]
            self.strain[:, :3] = _symmetric(A[:, :2] @ slopes[:, :2].mT)
            self.strain[:, 3:] = np.einsum("pki,pi->pk", slopes[:, 2:], A[:, 2]) * [1, 1, 2]
        elif rest.form == "flat":
            height = points["a"] @ rest.up
            drop = height - points["frame"][:, :2] @ rest.up
            self.strain[:, :3] -= _symmetric(height[:, :, None] * drop[:, None, :]) / 2
            self.geometry[0][:] -= (height + drop)[:, :, None] * rest.up / 2

        self._T, self.area = _change_of_frame(self.strain[:, :3])
        # A law for flat sheets measures bending from the unloaded shape too, so that bending determines it.
        self._b = (points["B"] + self.strain[:, 3:]) * (not law.requires_flat)
        self._B = _both(self._T, self._b)

    @quiet
    def evaluate(
        self,
        strain: np.ndarray,
        curvature: np.ndarray,
        values: np.ndarray,
        stress: np.ndarray,
        tangent: np.ndarray | None = None,
    ) -> None:
        """As `Law.evaluate`; the unloaded shell has its own `curvature`."""
        self._law.evaluate(_both(self._T, strain - self.strain), self._B, values, stress, tangent)
        stress[:] = _both(self._push, stress)
        if tangent is not None:
            tangent[:] = _rows(self._push, _columns(tangent, self._T))

    @quiet
    def sensitivity(self, strain: np.ndarray, curvature: np.ndarray, values: np.ndarray) -> np.ndarray:
        """As `Law.sensitivity`."""
        slopes = self._law.sensitivity(_both(self._T, strain - self.strain), self._B, values)
        return _columns(slopes, self._push.mT)

    @quiet
    def relief(self, strain: np.ndarray, values: np.ndarray, length: float) -> np.ndarray:
        """−∂stress/∂e₀, (n, 6, 6). `length` is the size of the shell."""
        T, change = self._T, strain - self.strain
        own, stress, D = _both(T, change), np.empty((len(T), 6)), np.empty((len(T), 6, 6))
        self._law.evaluate(own, self._B, values, stress, D)
        by_curvature = self._by_curvature(own, values, 1e-4 / length)

        inner, outer = -_columns(D, T), np.zeros_like(D)  # through stress′, and through J₀ Tᵀ
        inner[:, :, 3:] += by_curvature @ T
        for k, step in enumerate(1j * _STEP * np.eye(3)):
            dT, darea = (x.imag / _STEP for x in _change_of_frame(self.strain[:, :3] + step))
            inner[:, :, k] += np.einsum("pij,pj->pi", D, _both(dT, change))
            inner[:, :, k] += np.einsum("pij,pj->pi", by_curvature, _both(dT, self._b))
            outer[:, :, k] = _both((darea[:, None, None] * T + self.area[:, None, None] * dT).mT, stress)
        return -_rows(self._push, inner) - outer

    def metric(self, strain: np.ndarray) -> np.ndarray:
        """The current metric (n, 2, 2) in the unloaded shell's frame."""
        E = _both(self._T, strain - self.strain)
        return np.eye(2) + (E[:, :3] * [2, 2, 1])[:, [[0, 2], [2, 1]]]

    @property
    def _push(self) -> np.ndarray:
        return self.area[:, None, None] * self._T.mT

    def _by_curvature(self, strain: np.ndarray, values: np.ndarray, step: float) -> np.ndarray:
        """∂stress′/∂curvature′, which no law supplies. It acts through TB ≪ 1, so a secant has ten digits."""
        slopes, ends = np.zeros((len(strain), 6, 3)), np.empty((2, len(strain), 6))
        for k, change in enumerate([] if self._law.requires_flat else step * np.eye(3)):
            self._law.evaluate(strain, self._B + change, values, ends[0])
            self._law.evaluate(strain, self._B - change, values, ends[1])
            slopes[:, :, k] = (ends[0] - ends[1]) / (2 * step)
        return slopes


def strain_operator(N: np.ndarray, a: np.ndarray, n: np.ndarray, Gamma: np.ndarray) -> np.ndarray:
    """∂strain/∂(control values), (points, 6, basis functions × 3), from the fields of the records."""
    B = np.empty((len(N), 6, N.shape[2], 3))
    N1, N2, a1, a2 = N[:, 1, :, None], N[:, 2, :, None], a[:, None, 0], a[:, None, 1]
    B[:, 0], B[:, 1], B[:, 2] = N1 * a1, N2 * a2, N1 * a2 + N2 * a1
    hessian = N[:, 3:] * np.array([[1], [1], [2]]) - Gamma.mT @ N[:, 1:3]
    B[:, 3:] = hessian[..., None] * n[:, None, None]
    return B.reshape(len(N), 6, 3 * N.shape[2])


def _change_of_frame(eps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T (n, 3, 3) for components 11, 22 and twice 12, and J₀. Both are analytic in ε₀."""
    l11 = np.sqrt(1 + 2 * eps[:, 0])
    l12 = eps[:, 2] / l11
    l22 = np.sqrt(1 + 2 * eps[:, 1] - l12**2)
    p, q, r = 1 / l11, -l12 / (l11 * l22), 1 / l22  # L⁻¹
    entries = p * p, 0 * p, 0 * p, q * q, r * r, q * r, 2 * p * q, 0 * p, p * r
    return np.stack(entries, axis=1).reshape(-1, 3, 3), l11 * l22


def _symmetric(X: np.ndarray) -> np.ndarray:
    """Components 11, 22 and twice 12 of the symmetric part of (n, 2, 2)."""
    return np.stack([X[:, 0, 0], X[:, 1, 1], X[:, 0, 1] + X[:, 1, 0]], axis=1)


def _both(T: np.ndarray, x: np.ndarray) -> np.ndarray:
    """T times each triple of x: the membrane part, and the bending part if there is one."""
    return _columns(x[:, None], T.mT)[:, 0]


def _columns(X: np.ndarray, T: np.ndarray) -> np.ndarray:
    """X diag(T, T)."""
    return (X.reshape(len(X), X.shape[1] * X.shape[2] // 3, 3) @ T).reshape(X.shape)


def _rows(T: np.ndarray, X: np.ndarray) -> np.ndarray:
    """diag(T, T) X."""
    return (T[:, None] @ X.reshape(len(X), 2, 3, 6)).reshape(X.shape)
