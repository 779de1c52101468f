"""The symbolic states of which a user's energy is a function: a surface, or one layer of a thick shell."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.program import Program

STRAIN = sp.symbols("eps11 eps22 two_eps12 kappa11 kappa22 two_kappa12", real=True)
CURVATURE = sp.symbols("B11 B22 two_B12", real=True)
ZETA = sp.Symbol("zeta", real=True)  # −1 to 1 through the thickness
SPREAD = sp.Symbol("spread", real=True)  # (λ₁² − λ₂²)/(λ₁² + λ₂²)
LOG_J = sp.Symbol("log_J", real=True)  # of a compressible solid, whose kernel solves for it
LOG_STRETCH = sp.Symbol("log_stretch", real=True)

Let = Callable[[sp.Expr], sp.Expr]


def parameter_symbol(name: str) -> sp.Symbol:
    """The symbol of a parameter, whose prefix keeps it apart from all others."""
    return sp.Symbol(f"q_{name}", real=True)


def without_kinks(W: sp.Expr) -> sp.Expr:
    """W with cases in place of the functions whose derivatives hold Dirac deltas."""
    for kink in (sp.Max, sp.Min, sp.Abs, sp.sign, sp.Heaviside):
        W = W.rewrite(kink, sp.Piecewise)
    return W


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
        W = without_kinks(W)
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


class Solid:
    """A deformation in space, for an energy per volume. Tensors are 3 × 3 in the frame (e₁, e₂, N).

    Attributes:
        E: The Green strain.
        C: The right Cauchy-Green tensor 1 + 2E.
        I1: tr C.
        I2: The second invariant of C, which is tr C⁻¹ at constant volume.
        J: The ratio of volumes.
        stretches: The principal stretches; the last is that of the thickness.
    """

    def __init__(self, E: sp.Matrix, log_J: sp.Expr, stretches: tuple[Any, ...], let: Let) -> None:
        """From the 2 × 2 strain and the two stretches in the plane."""
        growth = let(_growth(E))
        self.J = sp.exp(log_J)
        self.E = sp.diag(E, let((self.J**2 - 1 - growth) / (1 + growth) / 2))
        self.C = sp.eye(3) + 2 * self.E
        self.I1 = let(self.C.trace())
        self.I2 = let(1 + growth + (self.C[0, 0] + self.C[1, 1]) * self.C[2, 2])
        self.stretches = (*stretches, sp.sqrt(self.C[2, 2]))
        self._let = let

    @property
    def isochoric(self) -> "Solid":
        """The same shape at the volume of rest: C̄ = J^(−2/3) C."""
        shrink = self._let(self.J ** sp.Rational(-2, 3))
        E = (shrink * self.E[:2, :2] + (shrink - 1) / 2 * sp.eye(2)).applyfunc(self._let)
        return Solid(E, sp.S.Zero, tuple(sp.sqrt(shrink) * x for x in self.stretches[:2]), self._let)


class Layer(State, Solid):
    """The state of a solid at the distance ξ = ζT/2 from the reference surface.

    The layer's reference tangents are Z = 1 − ξB times those of the mid-surface, and its area is det Z
    times as large. A shell whose area grows by j thins by j^(−m), so the layer moves to the distance
    ξ j^(−m). To first order in ξ, and in its own orthonormal frame, its Green strain is

        E = Z⁻¹ (ε − ξ (b j^(−m) − B)) Z⁻¹,    C₃₃ = J²/det(1 + 2E).

    For an incompressible solid J = m = 1. Putting C₃₃ into the energy then eliminates the pressure, just
    as the condition of plane stress does. Under plane strain m = 0 and C₃₃ = 1.

    Args:
        program: Receives the steps.
        thinning: The exponent m.
        log_J: ln J if it is known or a symbol; by default what the thinning gives.
    """

    _rule = tuple(map(tuple, np.transpose(np.polynomial.legendre.leggauss(3)).tolist()))

    def __init__(self, program: Program, thinning: sp.Expr, log_J: sp.Expr | None = None) -> None:
        let, surface, T = program.let, Surface(program), parameter_symbol("T")
        xi, m = let(ZETA * T / 2), let(thinning)
        Z = (sp.eye(2) - xi * surface.B).applyfunc(let)
        det_Z = let(Z[0, 0] * Z[1, 1] - Z[0, 1] ** 2)
        Z_inv = (_adjugate(Z) / det_Z).applyfunc(let)
        thins = let(sp.exp(-m * let(sp.log(surface.J))) if m.free_symbols else surface.J**-m)
        bending = (surface.b * thins - surface.B).applyfunc(let)
        change = (surface.eps - xi * bending).applyfunc(let)
        E = (Z_inv * change * Z_inv).expand().applyfunc(let)

        area_squared = let(1 + let(_growth(E)))
        self._log_J_from_thinning = let((1 - m) * sp.log(area_squared) / 2)
        State.__init__(self, program, E)
        Solid.__init__(self, E, self._log_J_from_thinning if log_J is None else log_J, self.stretches, let)
        self._measure = let(det_Z * T / 2)
        self._positive = tuple(map(let, (area_squared, self.C[0, 0], det_Z, Z[0, 0])))


def equibiaxial(log_J: sp.Expr) -> Solid:
    """A solid that is stretched by exp(`LOG_STRETCH`) in both directions of the plane."""
    stretch = sp.exp(LOG_STRETCH)
    return Solid((stretch**2 - 1) / 2 * sp.eye(2), log_J, (stretch, stretch), sp.sympify)
