"""The unloaded shape of a shell whose given surface carries load: inverse elastostatics.

With F(u, w, λ) the force at the displacement u of a shell that is at rest at w, the given surface is in
equilibrium under the reference load: F(0, w, λ₀) = 0. The ordinary Newton solver and load stepping solve this
for v = −w, since `_Backward` presents it to them as a model. Its matrix is M = −∂F/∂w.

A change of the material then moves v by δv = −M₀⁻¹ δF₀, and adds M δv to the force at any other load.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._errors import ConvergenceError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.assembly.natural_strain import Form, Rest
from dolfinx_klshell.fem.assembly.preload import Preload
from dolfinx_klshell.fem.assembly.relief import Shift
from dolfinx_klshell.fem.solvers import load_stepping
from dolfinx_klshell.fem.solvers.newton import Equilibrium
from dolfinx_klshell.fem.supports import Symmetry

# How many times as fast the exact shape may move with the load as the linear one. At a fold that has no
# bound; a membrane cap reaches 2 where it keeps a third of its height.
_AMPLIFICATION = 2.0
_SAME_HEIGHT = 0.5  # see `_kept_height`; below this, a cap without an exact unloaded shape was a flat sheet
_ROUGHLY = 1e-3  # the tolerance of a shape that is only a guess
_LARGEST_SLOPE = 1.0  # of a linear unloading that still means something


class _Backward:
    """What `Equilibrium` needs of a model, for the unknown v = −w.

    Its load factor runs from 0, where the given surface is free of stress, to 1, where it carries its load.
    """

    reference_load_factor = 0.0

    def __init__(self, model: Model) -> None:
        self._model, self.fixed = model, model.restraints.fixed
        self.space, self.comm, self.size, self.material = model.space, model.comm, model.size, model.material
        self.create_matrix, self.slope, self.factorizations = model.create_matrix, model.slope, 0
        self.rest = Rest(np.empty(0), 0.0, "linear", _vector_area(model))
        self._zero, self._imbalance = np.zeros(model.size), np.zeros(model.size)

    @property
    def restraints(self) -> "_Backward":
        return self

    def weigh(self) -> None:
        """Find the force that the given surface lacks while it is free of stress."""
        self.place(self._zero, 0.0)
        self._imbalance = self._model.assemble(self._zero, self._model.reference_load_factor)

    def place(self, v: np.ndarray, share: float = 1.0) -> None:
        """Put the model at rest at −v."""
        w = -self.space.layout.with_ghosts(v)
        self._model.set_rest(replace(self.rest, w=w, load_factor=self._rest_factor(share)))

    def prescribed(self, share: float) -> np.ndarray:
        return -self._model.restraints.prescribed(self._rest_factor(share))

    def travel(self, start: float, end: float) -> float:
        return self._model.restraints.travel(self._rest_factor(start), self._rest_factor(end))

    def tie_force(self, v: np.ndarray, share: float) -> np.ndarray:
        self.place(v, share)
        return self._model.restraints.tie_force(self._zero, self._model.reference_load_factor)

    def assemble(
        self, v: np.ndarray, share: float, matrix: PETSc.Mat | None = None, adjust: Any = None
    ) -> np.ndarray:
        model = self._model
        self.place(v, share)
        if matrix is not None:
            model.assemble_relief(self._zero, model.reference_load_factor, matrix)
            if not model.bends:  # then some moves strain nothing, and are left as they are
                diagonal = matrix.getDiagonal()
                matrix.shift(1e-11 * diagonal.norm(PETSc.NormType.N1) / diagonal.size)
                diagonal.destroy()
        force = model.assemble(self._zero, model.reference_load_factor) - (1 - share) * self._imbalance
        # No shape has a slope beyond 2, but the linear form would go on for ever.
        return force if self.slope(v) < np.pi else np.full_like(force, np.nan)

    def law_failure(self, v: np.ndarray) -> None:
        return None

    def _rest_factor(self, share: float) -> float:
        return (1 - share) * self._model.reference_load_factor + share * self.rest.load_factor


class Unloading:
    """Keeps a model's state of rest in step with its material. Construction and all methods are collective.

    It starts in the linear form, which has a solution for any material that can carry the load at all.
    `sharpen` then takes the best form for the present material.

    Attributes:
        state: Its `u` is v = −w.
        is_sharp: Whether the form has been chosen.
        preload: The force that places measured grips, if there is one.
    """

    def __init__(self, model: Model, options: Mapping[str, Any], prefix: str) -> None:
        self.model, self._backward = model, _Backward(model)
        self.state = Equilibrium(cast(Model, self._backward), options, f"{prefix}unloading_")
        self.is_sharp, self.preload = False, Preload.of(model)
        self._solved: tuple[int, float] | None = None  # the material's version, and the tolerance

    @property
    def form(self) -> Form:
        return self._backward.rest.form

    def follow(self, other: "Unloading") -> None:
        """Take the form that has been chosen on another mesh, and its shape as a guess. Collective on it."""
        self._use(other.form, other._backward.rest.load_factor)
        self.state.u = self.model.space.layout.transferred(other.model.space.layout, other.state.u)
        self.is_sharp, self.state.load_factor = other.is_sharp, other.state.load_factor

    def restart(self) -> None:
        """Forget the form and the shape."""
        self.state.reset()
        self._use("linear", 0.0)
        self.is_sharp = False

    def solve(
        self, tolerance: float | None = None, guess: np.ndarray | None = None, patiently: bool = True
    ) -> None:
        """Find the state of rest for the present material, unless it is known.

        Args:
            tolerance: The relative error.
            guess: Of v; by default the last one.
            patiently: Whether to step the load from zero if Newton's method fails.

        Raises:
            ConvergenceError: There is none. The last one is kept.
        """
        model, state, wanted = self.model, self.state, (self.model.version, tolerance or 0.0)
        if self._solved is not None and self._solved[0] == wanted[0] and self._solved[1] <= wanted[1]:
            return
        kept, self._solved = (state.u, state.load_factor, state.is_settled, self._backward.rest), None
        try:
            self._balance(
                state.u if guess is None and state.load_factor == 1 else guess, tolerance, patiently
            )
            if self.preload is not None:
                self._tighten(tolerance)
            self._solved = wanted
        except ConvergenceError:
            reached = state.load_factor
            state.u, state.load_factor, state.is_settled, self._backward.rest = kept
            raise ConvergenceError(
                f"{self._cannot_carry}: no unloaded shape is found beyond "
                f"{reached * model.reference_load_factor:.3g}. {_ADVICE}"
            ) from None
        finally:
            self._backward.place(state.u)
            model.factorizations += self._backward.factorizations
            self._backward.factorizations = 0

    def sharpen(self, tolerance: float | None = None) -> None:
        """Choose the form: exact where that is well posed, else flat for a bulged sheet, else linear."""
        if self.is_sharp:
            return
        self.solve(max(tolerance or 0.0, _ROUGHLY))
        state, up, grips = self.state, self._backward.rest.up, self._backward.rest.load_factor
        linear, was_flat, slope = state.u, self._kept_height() < _SAME_HEIGHT, self.model.slope(state.u)
        sensitivity = self._sensitivity() if was_flat else np.inf
        doubled = linear + np.outer(linear.reshape(-1, 3) @ up, up).ravel()
        attempts: list[tuple[Form, np.ndarray]] = [("exact", linear), ("flat", doubled)]
        for form, guess in attempts[: 1 + was_flat]:
            self._use(form, grips)
            if self._reaches(guess, tolerance, patiently=form == "flat" or not was_flat) and (
                form == "flat" or not was_flat or self._sensitivity() <= _AMPLIFICATION * sensitivity
            ):
                break
        else:
            self._use("linear", grips)
            self.solve(tolerance, linear)
            if slope > _LARGEST_SLOPE:
                raise ConvergenceError(
                    f"{self._cannot_carry}: it has no unloaded shape, and would have to stretch or turn by "
                    f"about {slope:.2g} to get to one. {_ADVICE}"
                )
        self.is_sharp = True
        self.remark()

    def remark(self) -> None:
        """Attach to the state of rest what a user must know about it."""
        assert self.model.rest is not None
        self.model.rest = replace(self.model.rest, remarks=tuple(self._remarks()))

    def _remarks(self) -> list[str]:
        if not self.is_sharp:
            return ["The run ended early, so the unloaded shape is right to first order only."]
        if self.form == "flat":
            kept = self._kept_height()
            taut = " It stays taut without load: is it prestretched, or too soft?" * (kept < -0.1)
            return [
                "The unloaded shape is not unique: the shell is a sheet that is flat, or nearly so, and "
                "slack without load, where any bulge or wrinkle of the same size is as good. The stresses "
                f"and the material do not depend on that. The shape that is written is one of them.{taut}"
            ]
        if self.form == "linear":
            return [
                "The unloaded shape is not unique, or there is none: the given surface has details, noise "
                "perhaps, that the shell could hold only if it wrinkled without load. The prestress is in "
                "equilibrium all the same. The shape that is written is right to first order only."
            ]
        if not self.model.bends:
            return [
                "The law has no bending stiffness, so the unloaded shape is not unique: it may fold or "
                "bend wherever that stretches nothing. The stresses and the material do not depend on that."
            ]
        return []

    def linearize(self) -> None:
        """Prepare `response` for the present state."""
        model, tangent, fixed = self.model, self.state.tangent, self._backward.fixed
        if self.preload is None:
            tangent.assemble(self.state.u, 1.0)
            return
        e = self.preload.e
        tangent.watched = e[None]
        tangent.assemble(self.state.u, 1.0)
        self._eM = tangent.watched_rows[0] + self.preload.springs(())[1]
        force, speed = model.grip_rates(np.zeros(model.size), model.reference_load_factor)
        direct = total(model.comm, e[fixed] @ force[fixed])  # elsewhere the springs' own part cancels it
        force[fixed] = tangent.diagonal * speed
        self._rate = -tangent.solve(force, 1e-10)  # ∂v/∂(Rest.load_factor)
        self._stiffness = tangent.dot(self._eM, self._rate) + direct

    def response(self, forces: np.ndarray, excess: np.ndarray | float = 0.0) -> Shift:
        """How the state of rest answers `forces` (owned dofs, k) added to F₀, and an `excess` of preload."""
        free = -forces
        free[self._backward.fixed] = 0.0
        v = self._solved_for(free, transpose=False)
        if self.preload is None:
            return Shift(v, np.zeros(v.shape[1]))
        grips = -(excess + total(self.model.comm, self.preload.e @ forces + self._eM @ v)) / self._stiffness
        return Shift(v + np.outer(self._rate, grips), grips)

    def response_transposed(self, loads: Shift) -> tuple[np.ndarray, np.ndarray]:
        """The transpose of `response`, for each of its arguments."""
        v, grips = loads.v, np.zeros_like(loads.grips)
        if self.preload is not None:
            grips = -(loads.grips + total(self.model.comm, self._rate @ v)) / self._stiffness
            v = v + np.outer(self._eM, grips)
        adjoint = -self._solved_for(v, transpose=True)
        adjoint[self._backward.fixed] = 0.0
        return adjoint if self.preload is None else adjoint + np.outer(self.preload.e, grips), grips

    def _solved_for(self, B: np.ndarray, transpose: bool) -> np.ndarray:
        tangent = self.state.tangent
        if B.shape[1] == 1:  # not worth a new factorization
            return tangent.solve(B[:, 0], 1e-7, transpose)[:, None]
        return tangent.solve_many(B, transpose)

    def destroy(self) -> None:
        self.state.destroy()

    @property
    def _cannot_carry(self) -> str:
        return f"The given surface cannot carry reference_load_factor = {self.model.reference_load_factor:g}"

    def _use(self, form: Form, grips: float) -> None:
        self._backward.rest, self._solved = replace(self._backward.rest, form=form, load_factor=grips), None

    def _reaches(self, guess: np.ndarray, tolerance: float | None, patiently: bool) -> bool:
        """Whether the present form has a solution."""
        try:
            self.solve(tolerance, guess, patiently)
        except ConvergenceError:
            return False
        return True

    def _balance(self, guess: np.ndarray | None, tolerance: float | None, patiently: bool) -> None:
        state = self.state
        if guess is None and self.form == "linear":
            guess = np.zeros(self.model.size)
        if guess is None or not state.correct(guess, 1.0, tolerance):
            if not patiently:
                raise ConvergenceError("Newton's method fails.")
            self._backward.weigh()
            state.reset()
            state.is_settled, state.is_slack = True, False
            load_stepping.advance(state, 1.0, tolerance)

    def _tighten(self, tolerance: float | None) -> None:
        """Move the grips' place of rest until they pull with the preload: Newton's method."""
        assert self.preload is not None
        preload, state, backward = self.preload, self.state, self._backward
        for _ in range(25):
            excess = preload.excess(backward.assemble(state.u, 1.0))
            if abs(excess) <= max(tolerance or 0.0, 1e-9) * preload.size:
                return
            self.linearize()
            if not (self._stiffness and np.isfinite(step := -excess / self._stiffness)):
                break
            step /= max(1.0, 5 * abs(step) * self.model.slope(self._rate))
            self._use(self.form, backward.rest.load_factor + step)
            self._balance(state.u + step * self._rate, tolerance, True)
        raise ConvergenceError("The grips cannot reach the preload.")

    def _sensitivity(self) -> float:
        """How fast the shape moves with the load, relative to its move so far."""
        state = self.state
        self._backward.weigh()
        state.tangent.assemble(state.u, 1.0)
        rate = state.tangent.norm(state.rate(state.u, 1.0, step=-1e-3))
        self._backward.place(state.u)
        return rate / (state.tangent.norm(state.u) or 1.0)

    def _kept_height(self) -> float:
        """For a cap, the square of the share of its height that it keeps without load; else 1."""
        model, up = self.model, self._backward.rest.up
        points, local = model.space.quadrature.points, model.space.layout.with_ghosts(self.state.u)
        dofmap = model.space.quadrature.dofmap
        drop = np.repeat((local @ up)[dofmap], len(points) // max(len(dofmap), 1), axis=0)
        given, lost = points["frame"][:, :2] @ up, np.einsum("pma,pa->pm", points["N"][:, 1:3], drop)
        sums = [points["dA"] @ (given * x).sum(axis=1) for x in (given, lost)]
        whole, part, area = total(model.comm, [*sums, points["dA"].sum()]).tolist()
        # The linear form takes away half of a flat sheet's bulge.
        return 1 - (2 if self.form == "linear" else 1) * part / whole if whole > 1e-12 * area else 1.0


_ADVICE = "Check that factor, the size and the sign of the loads, and whether the material is too soft."


def _vector_area(model: Model) -> np.ndarray:
    """The mean normal, which is that of a plane outline; zero for a tube or a balloon, which have none."""
    points = model.space.quadrature.points
    area, *vector = total(model.comm, np.r_[points["dA"].sum(), points["dA"] @ points["frame"][:, 2]])
    up = np.array(vector)
    for support in model.supports:
        if isinstance(support, Symmetry):
            up[support._axes] = 0.0
    return up / np.linalg.norm(up) if np.linalg.norm(up) > 0.3 * area else np.zeros(3)
