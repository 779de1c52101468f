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

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dolfinx_klshell._jit import compiled, inline
from dolfinx_klshell._lanes import scratch
from dolfinx_klshell.fem.assembly import kernels
from dolfinx_klshell.materials import Law

Form = Literal["exact", "flat", "linear"]
"""How e₀ follows from w.

exact: As any strain does.
flat: With ½ ∇z ⊗ ∇z̄ in place of ½ ∇z ⊗ ∇z, where z̄ is the given height. It is exact for z = 0.
linear: To first order in w.
"""

# A change δ = T dε₀ stretches the unloaded frame by dL L⁻¹ = [[δ₁, δ₃], [0, δ₂]]. That changes a triple x by
# xₖ rate[k] δ, to first order: as a strain or curvature in that frame, and as a stress that J₀ Tᵀ pushes out.
_TENSOR_RATE = -np.array(
    [[[2, 0, 0], [0, 0, 0], [0, 0, 2]], [[0, 0, 0], [0, 2, 0], [0, 0, 0]], [[0, 0, 0], [0, 0, 1], [1, 1, 0]]]
)
_STRESS_RATE = np.array(
    [
        [[-1, 1, 0], [0, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [1, -1, 0], [0, 0, -1]],
        [[0, 0, -2], [0, 0, 0], [0, 0, 0]],
    ]
)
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
        self._geometry = points["a"].copy(), points["n"].copy(), points["Gamma"].copy()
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
            self._geometry[0][:] -= (height + drop)[:, :, None] * rest.up / 2

        self._T, self.area = _change_of_frame(self.strain[:, :3])
        self._push = self.area[:, None, None] * self._T.mT
        # A law for flat sheets measures bending from the unloaded shape too, so that bending determines it.
        self._B = _both(self._T, (points["B"] + self.strain[:, 3:]) * (not law.requires_flat))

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

    def relief(self, points: np.ndarray, cells: int, values: np.ndarray, length: float) -> np.ndarray:
        """Each cell's matrix −∂force/∂w in the current state of `points`. `length` is the shell's size.

        Only the stress depends on w, so this is ∫ B(u)ᵀ (−∂stress/∂e₀) B(w) dA, with B = ∂strain/∂u.
        """
        H, width = self._by_natural_strain(points["strain"], values, length), 3 * points["N"].shape[2]
        blocks, current = np.zeros((cells, width, width)), (points[name] for name in ("a", "n", "Gamma"))
        _integration(width)(points["N"], -points["dA"], *current, *self._geometry, H, blocks)
        return blocks.reshape(cells, width**2)

    @quiet
    def _by_natural_strain(self, strain: np.ndarray, values: np.ndarray, length: float) -> np.ndarray:
        """∂stress/∂e₀, (n, 6, 6), from the same in the unloaded frame."""
        T, count = self._T, len(strain)
        own, stress, D = _both(T, strain - self.strain), np.empty((count, 6)), np.empty((count, 6, 6))
        self._law.evaluate(own, self._B, values, stress, D)
        H = -D
        H[:, :, :3] += D @ _rates(own, _TENSOR_RATE) + _rates(stress, _STRESS_RATE)
        if (by_curvature := self._by_curvature(own, values, 1e-4 / length)) is not None:
            H[:, :, :3] += by_curvature @ _rates(self._B, _TENSOR_RATE)
            H[:, :, 3:] += by_curvature
        return _rows(self._push, _columns(H, T))

    def metric(self, strain: np.ndarray) -> np.ndarray:
        """The current metric (n, 2, 2) in the unloaded shell's frame."""
        E = _both(self._T, strain - self.strain)
        return np.eye(2) + (E[:, :3] * [2, 2, 1])[:, [[0, 2], [2, 1]]]

    def _by_curvature(self, strain: np.ndarray, values: np.ndarray, step: float) -> np.ndarray | None:
        """∂stress′/∂curvature′, unless it is zero.

        No law supplies it. It acts through thickness × curvature ≪ 1, so a secant has ten digits.
        """
        slopes, ends = np.zeros((len(strain), 6, 3)), np.empty((2, len(strain), 6))
        for end, change in zip(ends, (0.0, step * np.array([1.0, 0.7, 0.4])), strict=True):
            self._law.evaluate(strain, self._B + change, values, end)
        if self._law.requires_flat or np.array_equal(*ends):
            return None
        for k, change in enumerate(step * np.eye(3)):
            self._law.evaluate(strain, self._B + change, values, ends[0])
            self._law.evaluate(strain, self._B - change, values, ends[1])
            slopes[:, :, k] = (ends[0] - ends[1]) / (2 * step)
        return slopes


def _change_of_frame(eps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T (n, 3, 3) for components 11, 22 and twice 12, and J₀."""
    l11 = np.sqrt(1 + 2 * eps[:, 0])
    l12 = eps[:, 2] / l11
    l22 = np.sqrt(1 + 2 * eps[:, 1] - l12**2)
    p, q, r = 1 / l11, -l12 / (l11 * l22), 1 / l22  # L⁻¹
    entries = p * p, 0 * p, 0 * p, q * q, r * r, q * r, 2 * p * q, 0 * p, p * r
    return np.stack(entries, axis=1).reshape(-1, 3, 3), l11 * l22


def _rates(x: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The derivatives (n, 3 or 6, 3) of the triples of x by δ."""
    return (x.reshape(-1, 3) @ rate.reshape(3, 9)).reshape(*x.shape, 3)


def _symmetric(X: np.ndarray) -> np.ndarray:
    """Components 11, 22 and twice 12 of the symmetric part of (n, 2, 2)."""
    return np.stack([X[:, 0, 0], X[:, 1, 1], X[:, 0, 1] + X[:, 1, 0]], axis=1)


def _both(T: np.ndarray, x: np.ndarray) -> np.ndarray:
    """T times each triple of x: the membrane part, and the bending part if there is one."""
    return _columns(x[:, None], T.mT)[:, 0]


def _columns(X: np.ndarray, T: np.ndarray) -> np.ndarray:
    """X diag(T, T), for X (n, rows, 3 or 6)."""
    product = np.empty(X.shape)
    _multiply(X, T, product)
    return product


def _rows(T: np.ndarray, X: np.ndarray) -> np.ndarray:
    """diag(T, T) X."""
    return _columns(X.mT, T.mT).mT


@compiled("void(f8[:, :, :], f8[:, :, :], f8[:, :, ::1])")
def _multiply(X: Any, T: Any, product: Any) -> None:
    for p in range(len(X)):
        for i in range(X.shape[1]):
            for k in range(0, X.shape[2], 3):
                x0, x1, x2 = X[p, i, k], X[p, i, k + 1], X[p, i, k + 2]
                for j in range(3):
                    product[p, i, k + j] = x0 * T[p, 0, j] + x1 * T[p, 1, j] + x2 * T[p, 2, j]


@inline
def _strain_operator(N: Any, a: Any, n: Any, Gamma: Any, B: Any) -> None:
    """B (6, basis functions × 3) = ∂strain/∂(control values) at a point."""
    for A in range(N.shape[1]):
        N1, N2 = N[1, A], N[2, A]
        for i in range(3):
            c = 3 * A + i
            B[0, c], B[1, c], B[2, c] = N1 * a[0, i], N2 * a[1, i], N1 * a[1, i] + N2 * a[0, i]
            for k in range(3):
                B[3 + k, c] = ((2 if k == 2 else 1) * N[3 + k, A] - Gamma[0, k] * N1 - Gamma[1, k] * N2) * n[
                    i
                ]


@functools.cache
def _integration(width: int) -> Callable[..., None]:
    """Each cell's block, the sum of B(u)ᵀ H B(w) dA over its points. Rows are padded to whole registers."""
    padded, state = -(-width // 4) * 4, "f8[:, :, :], f8[:, :], f8[:, :, :], "

    @compiled(f"void(f8[:, :, :], f8[:], {2 * state}f8[:, :, :], f8[:, :, ::1])")
    def integrate(
        N: Any, dA: Any, a: Any, n: Any, Gamma: Any, a0: Any, n0: Any, Gamma0: Any, H: Any, blocks: Any
    ) -> None:
        B, B0 = scratch((6, padded), np.float64), scratch((6, padded), np.float64)
        S, block = scratch((6, padded), np.float64), scratch((width, padded), np.float64)
        B0[:], count = 0.0, width // 3
        for cell in range(len(blocks)):
            block[:] = 0.0
            for p in range(cell * count, (cell + 1) * count):
                _strain_operator(N[p], a[p], n[p], Gamma[p], B)
                _strain_operator(N[p], a0[p], n0[p], Gamma0[p], B0)
                for i in range(6):
                    h = H[p, i]
                    for c in range(padded):
                        stretching = h[0] * B0[0, c] + h[1] * B0[1, c] + h[2] * B0[2, c]
                        S[i, c] = dA[p] * (stretching + h[3] * B0[3, c] + h[4] * B0[4, c] + h[5] * B0[5, c])
                for r in range(width):
                    b0, b1, b2, b3, b4, b5 = B[0, r], B[1, r], B[2, r], B[3, r], B[4, r], B[5, r]
                    for c in range(padded):
                        stretching = b0 * S[0, c] + b1 * S[1, c] + b2 * S[2, c]
                        block[r, c] += stretching + b3 * S[3, c] + b4 * S[4, c] + b5 * S[5, c]
            for r in range(width):
                for c in range(width):
                    blocks[cell, r, c] = block[r, c]

    return integrate
