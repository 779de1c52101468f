"""What a user must know about a loaded reference surface, and about scans."""

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.inverse.data.projected_points import normals
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.result import Comparison, Estimate

_OPPOSITE = -0.5  # the cosine between the measured and the computed displacement


def order_advice(data: DataTerm) -> str:
    """A sentence for an error about signs, if some level has less load than its reference surface."""
    below = _levels_below(data)
    return f" {_advice(data, below[0])}" if below else ""


def check_order(data: DataTerm) -> None:
    """Refuse a level with less load than its reference that has moved as if it had more. Collective."""

    def cosine(job: int) -> float:
        misfit = data.cases[job].misfit
        both = np.array([misfit.cloud.data, misfit.residuals() + misfit.cloud.data])
        products = total(data.groups.comm, np.einsum("apc,bpc->ab", misfit.weights * both, both))
        return products[0, 1] / (np.sqrt(products.diagonal().prod()) or 1.0)

    if below := _levels_below(data):
        cosines = data.groups.collect(cosine)
        for job in (job for job in below if cosines[job] < _OPPOSITE):
            raise InputError(f"The shell has moved against the change of its load. {_advice(data, job)}")


def _levels_below(data: DataTerm) -> list[int]:
    problem = data.problem
    carried = [problem.experiments[job.experiment].problem.reference_load_factor for job in problem.jobs]
    return [job for job, factor in enumerate(carried) if problem.load_change(job) * factor < 0]


def _advice(data: DataTerm, job: int) -> str:
    listed = data.problem.jobs[job]
    carried = data.problem.experiments[listed.experiment].problem.reference_load_factor
    return (
        f"reference_load_factor = {carried:g} lies above the load_factor of {listed.measurement.name}, "
        f"{listed.measurement.load_factor:g}, so that level should have gone back toward the unloaded shape. "
        "Both are shares of the total load, not of what was added after the first image."
    )


def needs_mesh_check(data: DataTerm) -> bool:
    """Whether a field rests on scans alone. It can then take up a mesh's error and leave no residual."""
    problem = data.problem
    has_field = any(block.size > 1 for block in problem.design.blocks)
    return has_field and not any(job.measurement.tracked for job in problem.jobs)


def of_references(comparisons: list[Comparison]) -> list[str]:
    """Warnings on the unloaded shapes."""
    return list(dict.fromkeys(remark for item in comparisons for remark in item.solution._remarks))


def of_scans(comparisons: list[Comparison], parameters: dict[str, Estimate]) -> tuple[list[str], list[str]]:
    """Notes and warnings on what shape alone cannot determine."""
    tracked = {item.experiment for item in comparisons if item.measurement.tracked}
    if not (scans := [item for item in comparisons if item.experiment not in tracked]):
        return [], []
    seen = whole = 0.0
    for item in scans:
        u = item.solution.displacement(item.uv)
        seen += np.sum(np.einsum("pi,pi->p", normals(item.solution.space.surface, item.uv), u) ** 2)
        whole += np.sum(u**2)
    sliding = np.sqrt(max(1 - seen / (whole or 1.0), 0.0))
    note = (
        "Scans show only how the surface moves along its normal. The sliding within it, here "
        f"{100 * sliding:.0f} % of the displacement, and so the strains, follow from the model and are not "
        "checked by the data."
    )
    warnings = [
        f"Shape alone does not determine {name}"
        + (
            f" at {np.count_nonzero(~found.determined)} of {len(found.values)} nodes"
            * (len(found.values) > 1)
        )
        + ". A few tracked markers, as a further measurement at the same load, may: try klshell forecast."
        for name, found in parameters.items()
        if not (found.determined.all() or tracked)
    ]
    return [note], warnings
