"""How well a model predicts measurements that its fit has not seen."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.inverse.experiment import Experiment, Unknown
from dolfinx_klshell.inverse.identify import identify
from dolfinx_klshell.inverse.result import Comparison

_BLOCKS = 8  # along the surface's diagonal. Single points would be predicted by their neighbours' noise.


@dataclass(frozen=True)
class Validation:
    """The errors of prediction, as root mean squares over those of the measured values.

    Attributes:
        displacement: That of the points which were held out.
        reaction: That of the reactions which were; None unless at least two levels have some.
        folds: Both together, for each fold. Their scatter tells what a difference between models is worth.
        converged: Whether all fits did.
    """

    displacement: float
    reaction: float | None
    folds: tuple[float, ...]
    converged: bool

    @property
    def error(self) -> float:
        """Both together, by which models are ranked."""
        return float(np.hypot(self.displacement, self.reaction or 0.0))


def cross_validate(
    experiments: Experiment | Sequence[Experiment],
    unknowns: Unknown | Sequence[Unknown],
    *,
    folds: int = 3,
    **options: Any,
) -> Validation:
    """Fit a model several times, each time without some blocks of the surface and some reactions. Collective.

    The fits allow for no discrepancy, since it is the model that is judged. Measured supports keep all data.
    The unknowns are left at the last fold's values.

    Args:
        experiments: As in `identify`.
        unknowns: Likewise.
        folds: The number of fits. Each point is held out of one.
        options: Further arguments of `identify`.
    """
    if not (isinstance(folds, int) and 2 <= folds <= _BLOCKS):
        raise InputError(f"folds is a whole number from 2 to {_BLOCKS}, not {folds!r}.")
    given = [experiments] if isinstance(experiments, Experiment) else list(experiments)
    levels = [(item.problem.space.surface, m) for item in given for m in item.measurements]
    forces = [m for _, m in levels if m.reactions]
    sums, converged = np.zeros((folds, 2, 2)), True  # points and reactions; squared errors and values
    for fold, (of_points, of_reactions) in enumerate(sums):
        hidden = forces[fold::folds] if len(forces) > 1 else []
        training = [
            replace(
                item,
                measurements=[
                    _without(m, item.problem.space.surface, fold, folds, m in hidden)
                    for m in item.measurements
                ],
            )
            for item in given
        ]
        result = identify(training, unknowns, **options, discrepancy=False)
        converged = converged and result.converged
        for (surface, measurement), seen in zip(levels, result.comparisons, strict=True):
            held = _fold_of(surface.evaluate(seen.uv), surface, folds) == fold
            axes = ["xyz".index(axis) for axis in measurement.components] if measurement.tracked else [0]
            of_points += [
                np.sum(values[held][:, axes] ** 2)
                for values in (seen.computed - seen.measured, seen.measured)
            ]
            of_reactions += _missed(measurement, seen) if measurement in hidden else 0.0
    sizes = sums[..., 1].sum(axis=0)
    shares = np.divide(sums[..., 0], sizes, out=np.zeros((folds, 2)), where=sizes > 0)
    displacement, reaction = np.sqrt(shares.sum(axis=0)).tolist()
    return Validation(
        displacement,
        reaction if sizes[1] else None,
        tuple(np.sqrt(folds * shares.sum(axis=1)).tolist()),
        converged,
    )


def _fold_of(points: np.ndarray, surface: Surface, folds: int) -> np.ndarray:
    """A chequerboard in space, so that all levels hide the same places."""
    corner = np.min([patch.points.min(axis=(0, 1)) for patch in surface.patches], axis=0)[: points.shape[1]]
    # The odd offset keeps the blocks' borders off grids of points, and off a flat sheet.
    return np.floor((points - corner) * _BLOCKS / surface.diagonal + 0.318).sum(axis=1).astype(int) % folds


def _without(
    measurement: Measurement, surface: Surface, fold: int, folds: int, hide_reactions: bool
) -> Measurement:
    training, (uv, *_) = copy.copy(measurement), surface.project(measurement.points)
    kept = (_fold_of(surface.evaluate(uv), surface, folds) != fold)[:, None]
    training.weights = kept * (
        np.ones_like(measurement.displacements) if measurement.weights is None else measurement.weights
    )
    training.reactions = {} if hide_reactions else measurement.reactions
    return training


def _missed(measurement: Measurement, seen: Comparison) -> np.ndarray:
    """The squared errors of a level's reactions, and their squared values."""
    names, computed = seen.solution.space.surface.edge_names, seen.solution.reactions
    pairs = [
        (sum(computed[edge]["xyz".index(axis)] for edge in names(name)) - value, value)
        for name, force in measurement.reactions.items()
        for axis, value in force.items()
    ]
    return np.sum(np.square(pairs), axis=0)
