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

import numpy as np

from dolfinx_klshell._jit import compile_now, inline
from dolfinx_klshell._lanes import CACHE_LINE, LANES, load, prefetch, records, row_lanes, stack, store

Vector = tuple[float, float, float]

# Element tensor, coefficients, constants, coordinates, local entity, permutation, custom data.
_UFCX = f"void({'CPointer(f8), ' * 4}CPointer(intc), CPointer(u1), voidptr)"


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
def _minus(a: Any, s: float, b: Any) -> Vector:
    """a − s b."""
    return a[0] - s * b[0], a[1] - s * b[1], a[2] - s * b[2]


@inline
def _mix(s: float, a: Any, t: float, b: Any) -> Vector:
    """s a + t b."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@inline
def _row(array: Any, i: int) -> Vector:
    return array[i, 0], array[i, 1], array[i, 2]


@inline
def _three(rows: Any, at: int, width: int) -> Any:
    """Lanes from three successive rows."""
    return load(rows, at), load(rows, at + width), load(rows, at + 2 * width)


@inline
def _put_three(rows: Any, at: int, width: int, a: Any) -> None:
    store(rows, at, a[0])
    store(rows, at + width, a[1])
    store(rows, at + 2 * width, a[2])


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
def _weighted(N: Any, A: int, P: Any) -> Any:
    """Σ N[m, A] P[m] over the five derivatives, in lanes from A on."""
    f = _plus(_mix(row_lanes(N, 1, A), P[0], row_lanes(N, 2, A), P[1]), row_lanes(N, 3, A), P[2])
    return _plus(_plus(f, row_lanes(N, 4, A), P[3]), row_lanes(N, 5, A), P[4])


@inline
def _response(D: Any, i: int, eps: Vector, kappa: Vector) -> float:
    """A row of the material tangent times a change of strain."""
    return _dot(_part(D[i], 0), eps) + _dot(_part(D[i], 3), kappa)


@inline
def _force_changes(point: Any, dual1: Vector, dual2: Vector, e: Any, N1: Any, N2: Any, N_ab: Any) -> Any:
    """For δx = N e, given N_1, N_2 and (N_11, N_22, 2 N_12): δP[1] and δP[2] at fixed n, δM, δn and δJ/J."""
    a1, a2, n, D = _row(point.a, 0), _row(point.a, 1), _part(point.n, 0), point.tangent
    Gamma1, Gamma2 = _row(point.Gamma, 0), _row(point.Gamma, 1)
    tau, M = _part(point.stress, 0), _part(point.stress, 3)
    b = _plus(_part(point.B, 0), 1.0, _part(point.strain, 3))
    e1, e2, en = _dot(e, a1), _dot(e, a2), _dot(e, n)
    gradient = _mix(N1, dual1, N2, dual2)
    hessian = _minus(_minus(N_ab, N1, Gamma1), N2, Gamma2)
    dn = _times(-1.0 * en, gradient)

    # The stresses change with the strains, ...
    deps, dkappa = (N1 * e1, N2 * e2, N1 * e2 + N2 * e1), _times(en, hessian)
    dtau = _response(D, 0, deps, dkappa), _response(D, 1, deps, dkappa), _response(D, 2, deps, dkappa)
    dM = _response(D, 3, deps, dkappa), _response(D, 4, deps, dkappa), _response(D, 5, deps, dkappa)

    # ... and the surface turns under them. M^αβ δΓ^γ_αβ is `lever`·a^γ.
    lever = _mix(_dot(M, hessian), e, -_dot(M, b), dn)
    dP1 = _plus(_mix(dtau[0], a1, dtau[2], a2), tau[0] * N1 + tau[2] * N2, e)
    dP2 = _plus(_mix(dtau[2], a1, dtau[1], a2), tau[2] * N1 + tau[1] * N2, e)
    dP1 = _minus(dP1, _dot(dM, Gamma1) + _dot(lever, dual1), n)
    dP2 = _minus(dP2, _dot(dM, Gamma2) + _dot(lever, dual2), n)
    return dP1, dP2, dM, dn, _dot(gradient, e)


@functools.cache
def kinematics(size: int) -> Callable[[np.ndarray, np.ndarray, np.ndarray], None]:
    """The pass (points, dofmap, u) that fills in the current surface and the strains."""
    record = point_record(size)
    next_cell, needed = size * record.itemsize, record.itemsize - record["tangent"].itemsize
    net_size, sums_size = size * LANES, 5 * LANES

    def deform_cells(points: Any, dofmap: Any, u: Any) -> None:
        count = len(points) // max(len(dofmap), 1)
        net, sums = stack(net_size), stack(sums_size)  # a vector takes the first three of its lanes
        for cell in range(len(dofmap)):
            for A in range(size):
                net[A * LANES], net[A * LANES + 1], net[A * LANES + 2] = _row(u, dofmap[cell, A])
            for q in range(count):
                point = points[cell * count + q]
                _fetch(point, next_cell, needed)
                for m in range(5):
                    total = point.N[m + 1, 0] * load(net, 0)
                    for A in range(1, size):
                        total = total + point.N[m + 1, A] * load(net, A * LANES)
                    store(sums, m * LANES, total)
                u1, u2, u11 = _part(sums, 0), _part(sums, LANES), _part(sums, 2 * LANES)
                _deform(point, u1, u2, u11, _part(sums, 3 * LANES), _part(sums, 4 * LANES))

    return compile_now(deform_cells, "void(point[::1], u4[:, ::1], f8[:, ::1])", {"point": record})


@inline
def _fetch(point: Any, start: int, count: int) -> None:
    """Have `count` bytes at `start` from a point fetched: a large table is read at the pace of memory."""
    for offset in range(start, start + count, CACHE_LINE):
        prefetch(point, offset)


@functools.cache
def residual_kernel(size: int) -> Any:
    """Internal minus external force. The constants are the pressure and the dead load."""
    record = point_record(size)
    next_cell, needed = size * record.itemsize, record.itemsize - record["tangent"].itemsize
    width, last = -(-size // LANES) * LANES, max(size - LANES, 0)  # the last lanes end where a row does
    f_size = 3 * width

    def residual(out: Any, table: Any, constants: Any, x: Any, entity: Any, turn: Any, data: Any) -> None:
        points, f = records(table, size, record), stack(f_size)  # a row for each component
        pressure, dead = constants[0], _part(constants, 1)
        for q in range(size):
            point = points[q]
            _fetch(point, next_cell, needed)
            P = _forces(point, _part(point.stress, 0), _part(point.stress, 3))
            external = _plus(dead, pressure * point.J, _part(point.n, 0))
            for c in range(0, width, LANES):
                A = min(c, last)
                f_A = _minus(_weighted(point.N, A, P), row_lanes(point.N, 0, A), external)
                _put_three(f, c, width, _plus(_three(f, c, width), point.dA, f_A))
        for A in range(size):
            c = A + (width - LANES - last) * (width <= A + LANES)
            for i in range(3):
                out[3 * A + i] += f[i * width + c]

    return compile_now(residual, _UFCX)


@inline
def _is_symmetric(points: Any) -> bool:
    skew = 0.0
    for q in range(len(points)):
        for i in range(6):
            for j in range(i):
                skew += abs(points[q].tangent[i, j] - points[q].tangent[j, i])
    return skew == 0


@functools.cache
def tangent_kernel(size: int) -> Any:
    """The derivative of `residual_kernel` with respect to the control points, `LANES` columns at a time.

    The scratch tables K, e and dN have a row of `width` numbers for each component. Without pressure, a
    symmetric law gives a symmetric matrix, of which only the lower half is computed.
    """
    record, columns = point_record(size), 3 * size
    width = -(-columns // LANES) * LANES
    K_size, e_size, dN_size = columns * width, 3 * width, 5 * width + LANES
    next_cell, share = size * record.itemsize, record.itemsize // width + 1

    def tangent(out: Any, table: Any, constants: Any, x: Any, entity: Any, turn: Any, data: Any) -> None:
        points, K, multiple = records(table, size, record), stack(K_size), stack(size)
        e, dN = stack(e_size), stack(dN_size)  # each column's direction, and its basis function's derivatives
        for c in range(columns):
            e[c % 3 * width + c] = 1.0
        is_symmetric = constants[0] == 0 and _is_symmetric(points)

        for q in range(size):
            point = points[q]
            N, n, M, pJ = point.N, _part(point.n, 0), _part(point.stress, 3), constants[0] * point.J
            dual1, dual2 = _duals(_row(point.a, 0), _row(point.a, 1), n, point.J)
            for m in range(5):
                for B in range(size):  # the next B overwrites all but three of the lanes
                    store(dN, m * width + 3 * B, N[m + 1, B] * point.dA)
            # Apart from τ^γβ a_β N_γ, the force on A is a multiple of n: that multiple changes, and n turns.
            MG1, MG2 = _dot(M, _row(point.Gamma, 0)), _dot(M, _row(point.Gamma, 1))
            for A in range(size):
                bending = _dot(M, (N[3, A], N[4, A], 2 * N[5, A])) - MG1 * N[1, A] - MG2 * N[2, A]
                multiple[A] = bending - pJ * N[0, A]

            for c in range(0, width, LANES):
                _fetch(point, next_cell + c * share, LANES * share)
                N1, N2, N11 = _three(dN, c, width)
                N_ab = N11, load(dN, 3 * width + c), 2.0 * load(dN, 4 * width + c)
                dP1, dP2, dM, dn, dJ = _force_changes(point, dual1, dual2, _three(e, c, width), N1, N2, N_ab)
                dM, dpJ = (dM[0], dM[1], dM[2] + dM[2]), pJ * dJ
                for A in range(c // 3 if is_symmetric else 0, size):
                    at = 3 * A * width + c
                    df = _plus(_plus(_three(K, at, width), N[1, A], dP1), N[2, A], dP2)
                    df = _plus(df, _dot((N[3, A], N[4, A], N[5, A]), dM) - N[0, A] * dpJ, n)
                    _put_three(K, at, width, _plus(df, multiple[A], dn))

        for row in range(columns):
            for c in range(columns):
                out[row * columns + c] = K[row * width + c]
        if is_symmetric:
            for row in range(columns):
                for c in range(row):
                    out[c * columns + row] = K[row * width + c]

    return compile_now(tangent, _UFCX)


@functools.cache
def sensitivity_kernel(size: int) -> Any:
    """The internal force of each quadrature point in a column of its own.

    With ∂stress/∂q in place of the stress, this is the derivative with respect to q at the points.
    """
    record = point_record(size)
    width, last = -(-size // LANES) * LANES, max(size - LANES, 0)  # the last lanes end where a row does
    f_size = 3 * width

    def sensitivity(out: Any, table: Any, constants: Any, x: Any, entity: Any, turn: Any, data: Any) -> None:
        points, f = records(table, size, record), stack(f_size)
        for q in range(size):
            point = points[q]
            P = _forces(point, _part(point.stress, 0), _part(point.stress, 3))
            for c in range(0, width, LANES):
                _put_three(f, min(c, last), width, _weighted(point.N, min(c, last), P))
            for A in range(size):
                for i in range(3):
                    out[(3 * A + i) * size + q] = point.dA * f[i * width + A]

    return compile_now(sensitivity, _UFCX)


@functools.cache
def copy_kernel() -> Any:
    """Hands DOLFINx a finished element tensor, whose length is the one constant."""

    def copy(out: Any, tensor: Any, constants: Any, x: Any, entity: Any, turn: Any, data: Any) -> None:
        for i in range(int(constants[0])):
            out[i] = tensor[i]

    return compile_now(copy, _UFCX, vectorize=True)
