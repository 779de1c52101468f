"""The sparse direct solver that this PETSc has, and what each one needs."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from dolfinx_klshell._log import log
from dolfinx_klshell._petsc import default_options, forced_options

_ROOM = 100  # MUMPS's workspace for pivoting and for scheduling, in per cent of its estimate
_SERIAL_ROOM = 30  # spare memory makes each factorization up to a fifth slower
_MOST_ROOM = 1600
_OUT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}  # MUMPS's error codes
_OUT_OF_MEMORY = {-5, -7, -13, -19}
# MUMPS's orderings AMD and AMF, by the most rows for which each fills least, in a fraction of METIS's time.
_ORDERINGS = {10_000: 0, 50_000: 2}


def has(package: str) -> bool:
    return PETSc.Sys.hasExternalPackage(package)


def _defaults(ranks: int, rows: int) -> dict[str, Any]:
    options: dict[str, Any] = {"ksp_type": "preonly", "ksp_rtol": 1e-10, "pc_type": "lu"}
    if has("mumps"):
        options |= {
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_14": _ROOM if ranks > 1 else _SERIAL_ROOM,
            "mat_mumps_icntl_27": 128,  # right-hand sides in one sweep
        }
        suited = [ordering for most, ordering in _ORDERINGS.items() if rows <= most]
        return options | ({"mat_mumps_icntl_7": suited[0]} if suited else {})
    if has("superlu_dist"):
        return options | {"pc_factor_mat_solver_type": "superlu_dist"}
    # PETSc's own LU is serial, so each rank factorizes the whole matrix.
    return options if ranks == 1 else options | {"pc_type": "redundant"}


class DirectSolver:
    """A KSP that factorizes AIJ matrices of one pattern. Construction and all methods are collective.

    Unless options choose the preconditioner, MUMPS factorizes symmetric matrices as LDLᵀ, which halves
    the factors that every solve has to read.

    Attributes:
        ksp: The solver.
        failed: Whether the last matrix was singular or not finite.
    """

    def __init__(self, comm: Any, rows: int, options: Mapping[str, Any], prefix: str) -> None:
        self._comm, self._rows, self._given, self._prefix = comm, rows, options, prefix
        self._options = _defaults(comm.size, rows) | dict(options)
        self._forced: dict[str, Any] = {}
        self._may_choose = "pc_type" not in options and "pc_type" not in PETSc.Options(prefix or None)
        self._is_symmetric = self.failed = False
        self._transposed: DirectSolver | None = None
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(prefix or None)
        with default_options(prefix, self._options):
            self.ksp.setFromOptions()

    def factorize(self, matrix: PETSc.Mat, is_symmetric: bool) -> None:
        """Factorize `matrix`, which must stay as it is for as long as systems are solved with it."""
        pc, self._matrix, self._is_symmetric = self.ksp.pc, matrix, is_symmetric
        self._drop_transposed()
        if self.failed:  # MUMPS does not recover from a singular matrix
            self.release()
        if self._may_choose and self._package() == "mumps":
            self._may_choose = is_symmetric  # each change costs a new ordering, so LU stays
            pc.setType("cholesky" if is_symmetric else "lu")
            pc.setFactorSolverType("mumps")
        while True:
            self._set_operator(matrix)
            pc.setReusePreconditioner(False)
            with default_options(self._prefix, self._options), forced_options(self._prefix, self._forced):
                pc.setUp()
            pc.setReusePreconditioner(True)
            self.failed = self._comm.allreduce(pc.getFailedReason() != 0) > 0
            if not (self.failed and self._make_room()):
                return

    def _set_operator(self, matrix: PETSc.Mat) -> None:
        if self._package() != "superlu_dist":
            self.ksp.setOperators(matrix, matrix)
            return
        # If two such factorizations share a communicator, PETSc frees one's process grid twice.
        private = self._comm.Dup()
        copy = PETSc.Mat().createAIJ(matrix.sizes, csr=matrix.getValuesCSR(), comm=private)
        self.ksp.pc.reset()
        self.ksp.setOperators(copy, copy)
        copy.destroy()  # it lives on in the KSP, with PETSc's duplicate of the communicator
        private.Free()

    def _package(self) -> str | None:
        return self.ksp.pc.getFactorSolverType() if self.ksp.pc.type in ("lu", "cholesky") else None

    def _make_room(self) -> bool:
        """Prepare another try, if the failure came from MUMPS's workspace and not from the matrix."""
        if self._package() != "mumps":
            return False
        factor = self.ksp.pc.getFactorMatrix()
        error, room = factor.getMumpsInfog(1), factor.getMumpsIcntl(14)
        factor.destroy()
        if error not in _OUT_OF_WORKSPACE | _OUT_OF_MEMORY:
            return False
        self.release()
        if error in _OUT_OF_MEMORY or room >= _MOST_ROOM:
            raise MemoryError(f"MUMPS is out of memory (its error {error}) for {self._rows} unknowns.")
        self._forced["mat_mumps_icntl_14"] = more = max(2 * room, _ROOM)
        log.info(f"MUMPS ran out of workspace. It tries again with -mat_mumps_icntl_14 {more}.")
        return True

    def solve(self, b: Any, x: Any, transpose: bool = False, once: bool = False) -> bool:
        """Solve for a vector or a dense matrix, and say whether that worked.

        With `once`, apply only the preconditioner, whatever the type of the KSP.
        """
        if self.failed:
            return False
        transpose = transpose and not self._is_symmetric
        if transpose and self._package() == "superlu_dist":  # PETSc has no transposed solve for it
            if self._transposed is None:
                self._transposed = DirectSolver(self._comm, self._rows, self._given, self._prefix)
                self._transposed.factorize(self._matrix.transpose(PETSc.Mat()), False)
            return self._transposed.solve(b, x, once=once)
        if once:
            (self.ksp.pc.applyTranspose if transpose else self.ksp.pc.apply)(b, x)
            return True
        if isinstance(b, PETSc.Mat):
            (self.ksp.matSolveTranspose if transpose else self.ksp.matSolve)(b, x)
        else:
            (self.ksp.solveTranspose if transpose else self.ksp.solve)(b, x)
        return bool(self.ksp.is_converged)

    def release(self) -> None:
        """Free the factorization."""
        self._drop_transposed()
        self.ksp.pc.reset()
        self.ksp.pc.setFailedReason(0)
        self.failed = False

    def _drop_transposed(self) -> None:
        if self._transposed is not None:
            self._transposed._matrix.destroy()
            self._transposed.destroy()
            self._transposed = None

    def destroy(self) -> None:
        self._drop_transposed()
        self.ksp.destroy()


def is_positive_definite(matrix: PETSc.Mat, comm: Any) -> bool:
    """Whether the LDLᵀ of a symmetric AIJ matrix has only positive pivots. Collective."""
    options: dict[str, Any]
    if by_mumps := has("mumps"):
        options = {"mat_mumps_icntl_13": 1}  # ScaLAPACK would not count the pivots of the root node
    else:  # PETSc's own, on a copy for each rank
        options = {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd"}
        matrix, comm = matrix.getRedundantMatrix(comm.size), MPI.COMM_SELF
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    solver = DirectSolver(comm, matrix.size[0], options | {"pc_type": "cholesky"}, "stability_")
    solver.factorize(matrix, True)
    factor = solver.ksp.pc.getFactorMatrix()
    positive = not solver.failed and (factor.getMumpsInfog(12) if by_mumps else factor.getInertia()[0]) == 0
    factor.destroy()
    solver.destroy()
    if not by_mumps:
        matrix.destroy()
    return positive
