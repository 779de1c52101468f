"""The compiled loops of the shell: kinematics, and the UFCx kernels that DOLFINx runs.

All work on one table with a record per quadrature point (`point_record`). Indices 1 and 2 refer to an
orthonormal frame of the reference surface, and symmetric tensors are stored in the order 11, 22, 12.

The virtual work, τ^αβ δε_αβ + M^αβ δb_αβ − (p J n + f)·δx, is linear in δx and its five derivatives.
So the force on control point A is f_A = Σ_m N[m, A] P[m] dA, with six vectors

    P[0]  = −(p J n + f)
    P[γ]  = τ^γβ a_β − M^αβ Γ^γ_αβ n
    P[αβ] = M^αβ n

and a column of the tangent is the same sum over δP[m]. The kernels know no law: they read the
stress and the material tangent that it left in the table.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dolfinx_klshell._jit import compile_now, inline

Vector = tuple[float, float, float]

_doubles = types.CPointer(types.float64)
# Element tensor, coefficients, constants, coordinates, local entity, permutation, custom data.
_UFCX = types.void(*[_doubles] * 4, types.CPointer(types.intc), types.CPointer(types.uint8), types.voidptr)


def point_record(size: int) -> np.dtype:
    """What is kept at a quadrature point of a cell with `size` basis functions and as many points."""
    shapes = {
        # The reference surface.
        "N": (6, size),  # the basis, its derivatives 1 and 2, and its covariant derivatives 11, 22, 12
        "frame": (3, 3),  # A_1, A_2 and the normal
        "B": (3,),  # B_11, B_22, 2 B_12
        "dA": (),
        # The current surface.
        "a": (2, 3),
        "n": (3,),
        "J": (),
        "Gamma": (2, 3),  # Γ^γ_11, Γ^γ_22, 2 Γ^γ_12
        "strain": (6,),  # ε_11, ε_22, 2 ε_12, κ_11, κ_22, 2 κ_12
        # The law's answer.
        "stress": (6,),  # τ^11, τ^22, τ^12, M^11, M^22, M^12
        "tangent": (6, 6),
    }
    return np.dtype([(name, np.float64, shape) for name, shape in shapes.items()], align=True)


@intrinsic(prefer_literal=True)
def _stack(context: Any, count: Any) -> Any:
    """A pointer to `count` zeros on the stack: a kernel must not touch the heap."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = cgutils.alloca_once(builder, context.get_data_type(types.float64), count.literal_value)
        pointer.align = 64
        cgutils.memset(builder, pointer, context.get_constant(types.intp, 8 * count.literal_value), 0)
        return pointer

    return _doubles(count), build


@intrinsic
def _untyped(context: Any, pointer: Any) -> Any:
    """The same address as a void pointer, from which `numba.carray` can read records."""
    return types.voidptr(pointer), lambda _, builder, __, given: builder.bitcast(given[0], cgutils.voidptr_t)


# Vectors are tuples, which live in registers.
@inline
def _dot(a: Any, b: Any) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _times(s: float, a: Any) -> Vector:
    return s * a[0], s * a[1], s * a[2]


@inline
def _plus(a: Any, s: float, b: Any) -> Vector:
    """a + s b."""
    return a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2]


@inline
def _mix(s: float, a: Any, t: float, b: Any) -> Vector:
    """s a + t b."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@inline
def _row(array: Any, i: int) -> Vector:
    return array[i, 0], array[i, 1], array[i, 2]


@inline
def _column(array: Any, c: int) -> Vector:
    return array[0, c], array[1, c], array[2, c]


@inline
def _part(array: Any, start: int) -> Vector:
    return array[start], array[start + 1], array[start + 2]


@inline
def _put(array: Any, a: Vector) -> None:
    array[0], array[1], array[2] = a


@inline
def _duals(a1: Vector, a2: Vector, n: Vector, J: float) -> tuple[Vector, Vector]:
    """The contravariant vectors a^1 and a^2."""
    return _times(1 / J, _cross(a2, n)), _times(1 / J, _cross(n, a1))


@inline
def _deform(point: Any, u1: Vector, u2: Vector, u11: Vector, u22: Vector, u12: Vector) -> None:
    """The current surface and the strains at a point, from the derivatives of the displacement."""
    A1, A2, normal = _row(point.frame, 0), _row(point.frame, 1), _row(point.frame, 2)
    B = _part(point.B, 0)
    a1, a2 = _plus(A1, 1.0, u1), _plus(A2, 1.0, u2)
    area = _cross(a1, a2)
    J = np.sqrt(_dot(area, area))
    n = _times(1 / J, area)
    dual1, dual2 = _duals(a1, a2, n, J)
    a11, a22, twice_a12 = _plus(u11, B[0], normal), _plus(u22, B[1], normal), _mix(2.0, u12, B[2], normal)

    # Strains are formed from u, not as differences of a and A, so that small ones keep their digits.
    turn = _plus(n, -1.0, normal)
    kappa = _plus((_dot(u11, n), _dot(u22, n), 2 * _dot(u12, n)), -0.5 * _dot(turn, turn), B)
    point.strain[0] = _dot(_plus(A1, 0.5, u1), u1)
    point.strain[1] = _dot(_plus(A2, 0.5, u2), u2)
    point.strain[2] = _dot(A1, u2) + _dot(a2, u1)
    point.strain[3], point.strain[4], point.strain[5] = kappa

    point.J = J
    _put(point.a[0], a1)
    _put(point.a[1], a2)
    _put(point.n, n)
    _put(point.Gamma[0], (_dot(a11, dual1), _dot(a22, dual1), _dot(twice_a12, dual1)))
    _put(point.Gamma[1], (_dot(a11, dual2), _dot(a22, dual2), _dot(twice_a12, dual2)))


@inline
def _forces(point: Any, tau: Vector, M: Vector) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """P[1], ..., P[5] for a stress and a moment."""
    a1, a2, n = _row(point.a, 0), _row(point.a, 1), _part(point.n, 0)
    return (
        _plus(_mix(tau[0], a1, tau[2], a2), -_dot(M, _row(point.Gamma, 0)), n),
        _plus(_mix(tau[2], a1, tau[1], a2), -_dot(M, _row(point.Gamma, 1)), n),
        _times(M[0], n),
        _times(M[1], n),
        _times(2 * M[2], n),
    )


@inline
def _weighted(N: Any, A: int, P: Any) -> Vector:
    """Σ N[m, A] P[m] over the five derivatives."""
    f = _mix(N[1, A], P[0], N[2, A], P[1])
    return _plus(_plus(_plus(f, N[3, A], P[2]), N[4, A], P[3]), N[5, A], P[4])


@inline
def _response(D: Any, first: int, eps: Vector, kappa: Vector) -> Vector:
    """Three rows of the material tangent times a change of strain."""
    return (
        _dot(_part(D[first], 0), eps) + _dot(_part(D[first], 3), kappa),
        _dot(_part(D[first + 1], 0), eps) + _dot(_part(D[first + 1], 3), kappa),
        _dot(_part(D[first + 2], 0), eps) + _dot(_part(D[first + 2], 3), kappa),
    )


@inline
def _force_changes(point: Any, e: Vector, N1: float, N2: float, N_ab: Vector) -> Any:
    """For δx = N e, given N_1, N_2 and (N_11, N_22, 2 N_12): δP[1] and δP[2] at fixed n, δM, δn and δJ/J."""
    a1, a2, n = _row(point.a, 0), _row(point.a, 1), _part(point.n, 0)
    dual1, dual2 = _duals(a1, a2, n, point.J)
    Gamma1, Gamma2 = _row(point.Gamma, 0), _row(point.Gamma, 1)
    tau, M = _part(point.stress, 0), _part(point.stress, 3)
    b = _plus(_part(point.B, 0), 1.0, _part(point.strain, 3))
    e1, e2, en = _dot(e, a1), _dot(e, a2), _dot(e, n)
    gradient = _mix(N1, dual1, N2, dual2)
    hessian = _plus(_plus(N_ab, -N1, Gamma1), -N2, Gamma2)
    dn = _times(-en, gradient)

    # The stresses change with the strains, ...
    deps, dkappa = (N1 * e1, N2 * e2, N1 * e2 + N2 * e1), _times(en, hessian)
    dtau, dM = _response(point.tangent, 0, deps, dkappa), _response(point.tangent, 3, deps, dkappa)

    # ... and the surface turns under them. M^αβ δΓ^γ_αβ is `lever`·a^γ.
    lever = _mix(_dot(M, hessian), e, -_dot(M, b), dn)
    dP1 = _plus(_mix(dtau[0], a1, dtau[2], a2), tau[0] * N1 + tau[2] * N2, e)
    dP2 = _plus(_mix(dtau[2], a1, dtau[1], a2), tau[2] * N1 + tau[1] * N2, e)
    dP1 = _plus(dP1, -_dot(dM, Gamma1) - _dot(lever, dual1), n)
    dP2 = _plus(dP2, -_dot(dM, Gamma2) - _dot(lever, dual2), n)
    return dP1, dP2, dM, dn, _dot(gradient, e)


def _specialized(function: Callable[..., None], size: int, signature: Any, decorator: Any) -> Any:
    # A name of its own gives each size a cache file of its own.
    function.__qualname__ = f"{function.__name__}_{size}"
    return compile_now(function, signature, decorator)


@functools.cache
def kinematics(size: int) -> Callable[[np.ndarray, np.ndarray, np.ndarray], None]:
    """The pass (points, dofmap, u) that fills in the current surface and the strains."""

    def deform_cells(points: Any, dofmap: Any, u: Any) -> None:
        count = len(points) // max(len(dofmap), 1)
        for cell in range(len(dofmap)):
            for q in range(count):
                point = points[cell * count + q]
                u1 = u2 = u11 = u22 = u12 = (0.0, 0.0, 0.0)
                for A in range(size):
                    N, u_A = point.N, _row(u, dofmap[cell, A])
                    u1, u2 = _plus(u1, N[1, A], u_A), _plus(u2, N[2, A], u_A)
                    u11, u22 = _plus(u11, N[3, A], u_A), _plus(u22, N[4, A], u_A)
                    u12 = _plus(u12, N[5, A], u_A)
                _deform(point, u1, u2, u11, u22, u12)

    record = numba.from_dtype(point_record(size))
    signature = types.void(record[::1], types.uint32[:, ::1], types.float64[:, ::1])
    return _specialized(deform_cells, size, signature, numba.njit)


def _padded(count: int) -> int:
    """Inner loops run over whole vector registers, two at least, or the compiler leaves them scalar."""
    return max(-(-count // 8) * 8, 16)


@functools.cache
def residual_kernel(size: int) -> Any:
    """Internal minus external force. The constants are the pressure and the dead load."""
    record, width = point_record(size), _padded(size)
    all_rows = 3 * width

    def residual(out: Any, table: Any, constants: Any, x: Any, entity: Any, turn: Any, data: Any) -> None:
        points, f = numba.carray(_untyped(table), size, record), numba.carray(_stack(all_rows), (3, width))
        pressure, dead = constants[0], _part(constants, 1)
        for q in range(size):
            point = points[q]
            P = _forces(point, _part(point.stress, 0), _part(point.stress, 3))
            load = _plus(dead, pressure * point.J, _part(point.n, 0))
            for A in range(width):  # the padding reads on into the record, and its sums are dropped
                f_A = _plus(_weighted(point.N, A, P), -point.N[0, A], load)
                f[0, A], f[1, A], f[2, A] = _plus(_column(f, A), point.dA, f_A)
        for A in range(size):
            out[3 * A], out[3 * A + 1], out[3 * A + 2] = f[0, A], f[1, A], f[2, A]

    return _specialized(residual, size, _UFCX, numba.cfunc)


@functools.cache
def tangent_kernel(size: int) -> Any:
    """The derivative of `residual_kernel` with respect to the control points."""
    record, width = point_record(size), _padded(3 * size)
    three_rows, five_rows, all_rows = 3 * width, 5 * width, 3 * size * width

    def tangent(out: Any, table: Any, constants: Any, x: Any, entity: Any, turn: Any, data: Any) -> None:
        points = numba.carray(_untyped(table), size, record)
        e = numba.carray(_stack(three_rows), (3, width))  # each column's direction
        dN = numba.carray(_stack(five_rows), (5, width))  # and the derivatives of its basis function
        K = numba.carray(_stack(all_rows), (size, 3, width))
        dP1, dP2 = numba.carray(_stack(three_rows), (3, width)), numba.carray(_stack(three_rows), (3, width))
        dM, dn = numba.carray(_stack(three_rows), (3, width)), numba.carray(_stack(three_rows), (3, width))
        dJ = numba.carray(_stack(width), width)
        for column in range(3 * size):
            e[column % 3, column] = 1.0

        for q in range(size):
            point = points[q]
            N, n, M, pJ = point.N, _part(point.n, 0), _part(point.stress, 3), constants[0] * point.J
            for m in range(5):
                for B in range(size):
                    dN[m, 3 * B] = dN[m, 3 * B + 1] = dN[m, 3 * B + 2] = N[m + 1, B] * point.dA
            for c in range(width):
                N_ab = dN[2, c], dN[3, c], 2 * dN[4, c]
                changes = _force_changes(point, _column(e, c), dN[0, c], dN[1, c], N_ab)
                dP1[0, c], dP1[1, c], dP1[2, c] = changes[0]
                dP2[0, c], dP2[1, c], dP2[2, c] = changes[1]
                dM[0, c], dM[1, c], dM[2, c] = changes[2]
                dn[0, c], dn[1, c], dn[2, c] = changes[3]
                dJ[c] = changes[4]

            # The rest of f_A is a multiple of n: that multiple changes, and n turns.
            MG1, MG2 = _dot(M, _row(point.Gamma, 0)), _dot(M, _row(point.Gamma, 1))
            for A in range(size):
                N1, N2, N_ab, load = N[1, A], N[2, A], (N[3, A], N[4, A], 2 * N[5, A]), pJ * N[0, A]
                multiple = _dot(M, N_ab) - MG1 * N1 - MG2 * N2 - load
                for c in range(width):
                    total = _plus(_plus(_column(K[A], c), N1, _column(dP1, c)), N2, _column(dP2, c))
                    total = _plus(total, _dot(N_ab, _column(dM, c)) - load * dJ[c], n)
                    K[A, 0, c], K[A, 1, c], K[A, 2, c] = _plus(total, multiple, _column(dn, c))

        block = numba.carray(out, (size, 3, 3 * size))
        for A in range(size):
            for i in range(3):
                for c in range(3 * size):
                    block[A, i, c] = K[A, i, c]

    return _specialized(tangent, size, _UFCX, numba.cfunc)


@functools.cache
def sensitivity_kernel(size: int) -> Any:
    """The internal force of each quadrature point in a column of its own.

    With ∂stress/∂q in place of the stress, this is the derivative with respect to q at the points.
    """
    record = point_record(size)

    def sensitivity(out: Any, table: Any, constants: Any, x: Any, entity: Any, turn: Any, data: Any) -> None:
        S, points = numba.carray(out, (size, 3, size)), numba.carray(_untyped(table), size, record)
        for q in range(size):
            point = points[q]
            P = _forces(point, _part(point.stress, 0), _part(point.stress, 3))
            for A in range(size):
                S[A, 0, q], S[A, 1, q], S[A, 2, q] = _times(point.dA, _weighted(point.N, A, P))

    return _specialized(sensitivity, size, _UFCX, numba.cfunc)


@functools.cache
def copy_kernel() -> Any:
    """Hands DOLFINx a finished element tensor, whose length is the one constant."""

    def copy(out: Any, tensor: Any, constants: Any, x: Any, entity: Any, turn: Any, data: Any) -> None:
        for i in range(int(constants[0])):
            out[i] = tensor[i]

    return compile_now(copy, _UFCX, numba.cfunc)
