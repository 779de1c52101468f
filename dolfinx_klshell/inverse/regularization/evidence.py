"""Empirical Bayes: the priors' weights, and the nuisance variances, of the largest marginal likelihood.

With the noise variance s², a penalty R of weight λ is the prior exp(−λ R / s²). At the best λ the fitted
field is as rough as that prior expects of the γ directions which the data determine (MacKay, 1992):

    λ x·∇R(x) = s² γ.

Likewise a source's variance is the sum of its θ² over their γ. That is solved by iteration, for all together,
on the problem linearized at one design.

Real fields are plainer than the draws of these priors, so the likeliest weights leave noise in them. The fit
therefore uses a multiple, `MARGINS`, and only the error bars and the noise model use the weights themselves.
The pattern that the extra smoothing leaves in the residuals must not pass for an error of the model, which
would call for more smoothing still.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.hessian import DenseSum, GaussNewton, LowRankSum
from dolfinx_klshell.inverse.regularization.kinds import is_likelier
from dolfinx_klshell.inverse.regularization.priors import LEAST_ROUGHNESS, SHARP, SMOOTH, Priors, smoothing

# About the factors with the smallest worst loss, over many kinds of fields: see the manual's Uncertainty.
MARGINS = {SMOOTH: 6.0, SHARP: 3.0}
_LEAST_VARIANCE = 0.01  # of the noise's: a source that has shrunk to this is harmless, and can still recover
_SETTLED = 0.1  # a change of a weight, in its own standard deviations
_BUDGET = 1e10  # iterations times the cube of the number of variables: about a second
_FEWEST, _MOST = 4, 40


def with_margin(priors: Priors) -> Priors:
    """The priors of the fit, from the likeliest ones."""
    return priors.changed(
        weights=priors.weights * [MARGINS.get(term.kind, 1.0) for term in priors.smoothings]
    )


def without_margin(priors: Priors) -> Priors:
    """The reverse."""
    return priors.changed(
        weights=priors.weights / [MARGINS.get(term.kind, 1.0) for term in priors.smoothings]
    )


@dataclass(frozen=True, eq=False)
class Optimum:
    """That of the linearized problem.

    Attributes:
        priors: Its priors.
        step: The joint step that leads to it.
        misfit: The misfit there.
        resolution: How far the data determine each variable.
        free: Which variables no bound holds.
        factor: Their Hessian, factorized.
    """

    priors: Priors
    step: np.ndarray
    misfit: float
    resolution: np.ndarray
    free: np.ndarray
    factor: DenseSum | LowRankSum


class Linearization:
    """The data term as a quadratic in the joint step from its present design. Collective."""

    def __init__(self, data: DataTerm, hessian: GaussNewton, priors: Priors) -> None:
        assert data.x is not None
        self._data, self._hessian, self._nuisance = data, hessian, data.nuisance
        self._x, self._theta, self._size = data.x, data.nuisance.values, len(data.x)
        self._misfit, self._gradient = data.misfit, data.joint_gradient
        free = data.problem.design.free(self._x, self._gradient[: self._size] + priors.evaluate(self._x)[1])
        self._free = np.r_[free, np.ones(len(self._theta), bool)]

    def _times(self, v: np.ndarray) -> np.ndarray:
        if self._hessian.is_dense:
            return self._hessian.matrix @ v
        return self._data.joint_hessian_times(v[:, None])[:, 0]

    def _newton(self, A: sparse.csr_array, factor: DenseSum | LowRankSum, gradient: np.ndarray) -> np.ndarray:
        step, free = np.zeros(len(gradient)), self._free

        def times(v: np.ndarray) -> np.ndarray:
            step[free] = v
            return (self._times(step) + A @ step)[free]

        if self._hessian.is_dense:
            step[free] = factor.solve(-gradient[free])
        else:
            matrix, inverse = (
                LinearOperator((free.sum(),) * 2, f, dtype=float) for f in (times, factor.solve)
            )
            step[free] = cg(matrix, -gradient[free], M=inverse, rtol=0.03, maxiter=15)[0]
        return step

    def _quadratic(
        self, priors: Priors, noise: float, step: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """The Hessian of all priors, and the whole objective's gradient, after a joint `step`."""
        x, theta = self._x + step[: self._size], self._theta + step[self._size :]
        # The vague prior keeps what the data do not see where it is.
        vague, precision = noise * self._hessian.vague_prior, self._nuisance.precision(noise)
        A = sparse.csr_array(sparse.block_diag([priors.hessian(x) + vague, sparse.diags_array(precision)]))
        pull = np.r_[priors.evaluate(x)[1] + vague @ step[: self._size], precision * theta]
        return A, self._gradient + self._times(step) + pull

    def improved(self, priors: Priors, noise: float, step: np.ndarray | None = None) -> Optimum:
        """The optimum under given priors; for total variation, one more iteration toward it from `step`."""
        step = np.zeros(len(self._gradient)) if step is None else step
        A, gradient = self._quadratic(priors, max(noise, self._hessian.least_variance), step)
        factor = self._hessian.plus(A, self._free)
        step = step + self._newton(A, factor, gradient)
        resolution = np.zeros(len(step))
        resolution[self._free] = factor.resolution()
        return Optimum(
            priors,
            step,
            max(self._misfit + step @ (self._gradient + self._times(step) / 2), 0.0),
            resolution,
            self._free,
            factor,
        )

    def likeliest(
        self, priors: Priors, independent: float, step: np.ndarray | None = None, sources: bool = True
    ) -> Optimum:
        """The optimum under the likeliest priors.

        Args:
            priors: The start. A weight of 0 is guessed.
            independent: The number of independent values in the misfit, which gives s²; infinite for exact
                data.
            step: A first guess.
            sources: Whether to set the nuisance variances as well.
        """
        terms, nuisance, hessian = priors.smoothings, self._nuisance, self._hessian
        names = list(nuisance.estimated) if sources else []
        balance = np.array([hessian.diagonal[t.block.span].sum() / t.hessian(self._x).trace() for t in terms])
        least = 1e-18 * balance + np.finfo(float).tiny
        priors = priors.changed(weights=np.where(priors.weights > 0, priors.weights, 1e-3 * balance + least))
        noise, before = priors.noise, np.zeros(len(terms))
        most = int(np.clip(_BUDGET / len(self._gradient) ** 3, _FEWEST, _MOST)) if hessian.is_dense else 2
        for _ in range(most):
            optimum = self.improved(priors, noise, step)
            step, noise = optimum.step, 2 * optimum.misfit / independent
            x, theta = self._x + step[: self._size], self._theta + step[self._size :]
            determined = np.array(
                [max(optimum.resolution[t.block.span].sum() - t.nullity, 0) + 1 for t in terms]
            )
            roughness = np.array([term.roughness(x) for term in terms]) + LEAST_ROUGHNESS
            change = np.log(np.maximum(noise * determined / roughness, least) / priors.weights)
            unrest = list(abs(change) * np.sqrt(determined / 2))
            # The plain iteration creeps, so go twice as far while the direction holds.
            reach, before = np.where((change * before > 0) & (abs(change) < 1), 2, 1), change
            priors = priors.changed(
                weights=priors.weights * np.exp(reach * change), noise=max(noise, hessian.least_variance)
            )
            for name in names:
                span, old = nuisance.spans[name], nuisance.variances[name]
                seen = max(optimum.resolution[self._size :][span].sum(), 0.0)
                new = max(
                    (theta[span] @ theta[span] + 1e-3 * old) / (seen + 1e-3), _LEAST_VARIANCE * priors.noise
                )
                nuisance.variances[name] = new = min(new, nuisance.estimated[name])
                unrest.append(abs(np.log(new / old)) * np.sqrt(max(seen, new > old) / 2))
            if max(unrest, default=0.0) < _SETTLED:
                break
        return replace(optimum, priors=priors)

    def best_kinds(self, optimum: Optimum, independent: float) -> Optimum:
        """Make each field whose penalty is open sharp, if that is clearly likelier.

        A finer mesh does not undo it. The finer the mesh, the less the draws of total variation look like
        jumps (Lassas and Siltanen, 2004), and the less their likelihood says of the fit, which keeps them.
        """
        for number, term in enumerate(optimum.priors.smoothings):
            if term.block.unknown.penalty != "auto" or term.kind == SHARP:
                continue
            sharp, noise = smoothing(term.block, SHARP, self._size), optimum.priors.noise
            x = self._x + optimum.step[: self._size]
            determined = max(optimum.resolution[term.block.span].sum(), 1.0)
            if is_likelier(sharp, term, x, *self._of_one_field(optimum, number), determined):
                terms, weights = list(optimum.priors.smoothings), optimum.priors.weights.copy()
                terms[number] = sharp
                weights[number] = noise * determined / (sharp.roughness(x) + LEAST_ROUGHNESS)
                priors = optimum.priors.changed(smoothings=terms, weights=weights)
                optimum = self.likeliest(priors, independent, optimum.step, sources=False)
        return optimum

    def _of_one_field(self, optimum: Optimum, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian and gradient, over s², of all but one field's penalty; the other variables follow."""
        priors, noise = optimum.priors, optimum.priors.noise
        rest = priors.changed(weights=priors.weights * (np.arange(len(priors.weights)) != number))
        A, gradient = self._quadratic(rest, noise, optimum.step)
        own = np.zeros(len(gradient), bool)
        own[priors.smoothings[number].block.span] = True
        H, others = self._hessian.matrix, self._free & ~own
        coupling = H[np.ix_(others, own)]
        follows = self._hessian.plus(A, others).solve(coupling)
        return (
            (H[np.ix_(own, own)] - coupling.T @ follows) / noise,
            (gradient[own] - gradient[others] @ follows) / noise,
        )
