"""The symbolic states of which a user's energy is a function: a surface, or one layer of a thick shell."""

from typing import Any

import numpy as np
import sympy as sp

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.program import Program

STRAIN = sp.symbols("eps11 eps22 two_eps12 kappa11 kappa22 two_kappa12", real=True)
CURVATURE = sp.symbols("B11 B22 two_B12", real=True)
ZETA = sp.Symbol("zeta", real=True)  # −1 to 1 through the thickness
SPREAD = sp.Symbol("spread", real=True)  # (λ₁² − λ₂²)/(λ₁² + λ₂²)


def parameter_symbol(name: str) -> sp.Symbol:
    """The symbol of a parameter, whose prefix keeps it apart from all others."""
    return sp.Symbol(f"q_{name}", real=True)


def _tensor(x11: sp.Expr, x22: sp.Expr, two_x12: sp.Expr) -> sp.Matrix:
    return sp.Matrix([[x11, two_x12 / 2], [two_x12 / 2, x22]])


def _growth(E: sp.Matrix) -> sp.Expr:
    """det(1 + 2E) − 1, without cancellation at small strain."""
    return 2 * E.trace() + 4 * (E[0, 0] * E[1, 1] - E[0, 1] ** 2)


def _adjugate(X: sp.Matrix) -> sp.Matrix:
    return sp.Matrix([[X[1, 1], -X[0, 1]], [-X[1, 0], X[0, 0]]])


class State:
    """A deformation in the plane with Green strain E, and the rule by which its energy is integrated.

    Names with an underscore are for the code generator; the others are for the energy.

    Attributes:
        stretches: The principal stretches. An energy must be symmetric in the first two.
    """

    _rule: tuple[tuple[float, float], ...] = ((0.0, 1.0),)  # pairs of ζ and weight
    _measure: sp.Expr = sp.S.One  # turns the energy into one per reference area and unit of ζ
    _positive: tuple[sp.Expr, ...] = ()  # where any of these is not, the state is inadmissible

    def __init__(self, program: Program, E: sp.Matrix) -> None:
        mean = program.let(1 + E.trace())  # (λ₁² + λ₂²)/2
        self._spread_squared = program.let(((E[0, 0] - E[1, 1]) ** 2 + 4 * E[0, 1] ** 2) / mean**2)
        self.stretches: tuple[Any, ...] = sp.sqrt(mean * (1 + SPREAD)), sp.sqrt(mean * (1 - SPREAD))

    def _differentiable(self, W: sp.Expr) -> sp.Expr:
        """W in a form whose derivatives are finite everywhere.

        Principal stretches have no derivative where they are equal, but a symmetric function of them has:
        it is even in their spread r, and so smooth in r². Near r = 0 its series is used. At the switch,
        the tangent's rounding error 1e-16/r and truncation error r⁴ are both below 1e-12.
        """
        if W.has(SPREAD) and sp.simplify(W - W.subs(SPREAD, -SPREAD)) != 0:
            raise InputError("it must not change when the two stretches in the plane are swapped")
        for kink in (sp.Max, sp.Min, sp.Abs, sp.sign, sp.Heaviside):  # their derivatives hold Dirac deltas
            W = W.rewrite(kink, sp.Piecewise)
        if not W.has(SPREAD):
            return W
        r2, derivatives = self._spread_squared, [W]
        for _ in range(4):
            derivatives.append(derivatives[-1].diff(SPREAD))
        W0, W2, W4 = (derivative.subs(SPREAD, 0) for derivative in derivatives[::2])
        series = W0 + W2 * r2 / 2 + W4 * r2**2 / 24
        return sp.Piecewise((series, r2 < 1e-7), (W.subs(SPREAD, sp.sqrt(r2)), True))


class Surface(State):
    """The state of the mid-surface. Tensors are 2 × 2 matrices in the reference frame, where A = 1.

    Attributes:
        eps: The membrane strain (a − A)/2.
        kappa: The change of curvature b − B.
        a: The metric a_αβ.
        a_inv: Its inverse a^αβ.
        b: The curvature b_αβ.
        B: The reference curvature.
        J: The area stretch.
    """

    def __init__(self, program: Program) -> None:
        self.eps, self.kappa, self.B = _tensor(*STRAIN[:3]), _tensor(*STRAIN[3:]), _tensor(*CURVATURE)
        self.a = sp.eye(2) + 2 * self.eps
        self.b = self.B + self.kappa
        J2 = program.let(1 + _growth(self.eps))
        self.J = program.let(sp.sqrt(J2))
        self.a_inv = (_adjugate(self.a) / J2).applyfunc(program.let)
        super().__init__(program, self.eps)


class Layer(State):
    """The state of an incompressible solid at the distance ξ = ζT/2 from the reference surface.

    The layer's reference tangents are Z = 1 − ξB times those of the mid-surface, and its area is det Z
    times as large. The shell thins by 1/J, so the layer moves to the distance ξ/J. To first order in ξ
    the change of its metric is 2(ε − ξ(b/J − B)), and in its own orthonormal frame the Green strain is

        E = Z⁻¹ (ε − ξ (b/J − B)) Z⁻¹.

    Incompressibility gives C₃₃ = 1/det(1 + 2E). Putting that into the energy eliminates the pressure,
    just as the condition of plane stress does.

    Attributes:
        E: The Green strain, 3 × 3 in the frame (e₁, e₂, N).
        C: The right Cauchy-Green tensor 1 + 2E.
        I1: tr C.
        I2: tr C⁻¹, the second invariant.
    """

    _rule = tuple(map(tuple, np.transpose(np.polynomial.legendre.leggauss(3)).tolist()))

    def __init__(self, program: Program) -> None:
        let, surface, T = program.let, Surface(program), parameter_symbol("T")
        xi = let(ZETA * T / 2)
        Z = (sp.eye(2) - xi * surface.B).applyfunc(let)
        det_Z = let(Z[0, 0] * Z[1, 1] - Z[0, 1] ** 2)
        Z_inv = (_adjugate(Z) / det_Z).applyfunc(let)
        bending = (surface.b * let(1 / surface.J) - surface.B).applyfunc(let)
        change = (surface.eps - xi * bending).applyfunc(let)
        E = (Z_inv * change * Z_inv).expand().applyfunc(let)

        growth = let(_growth(E))
        E33 = let(-growth / (1 + growth) / 2)
        self.E = sp.diag(E, E33)
        self.C = sp.eye(3) + 2 * self.E
        self.I1 = let(self.C.trace())
        self.I2 = let(1 + growth + (self.C[0, 0] + self.C[1, 1]) * self.C[2, 2])

        super().__init__(program, E)
        self.stretches += (sp.sqrt(self.C[2, 2]),)
        self._measure = let(det_Z * T / 2)
        self._positive = tuple(map(let, (1 + growth, self.C[0, 0], det_Z, Z[0, 0])))
