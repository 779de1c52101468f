"""report.html: what was found, how far to trust it, and how to repeat it."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.result import Comparison, Estimate, Identification
from dolfinx_klshell.io.report import scales
from dolfinx_klshell.io.report.curves import Curve, draw_curves
from dolfinx_klshell.io.report.maps import draw_map
from dolfinx_klshell.io.report.markup import details, document, image, row, table, tag
from dolfinx_klshell.io.report.strain import measured_strain
from dolfinx_klshell.io.report.view import View

_MAPPED_LEVELS = 4  # of each experiment
_ON_STRAIN = (
    "The measured strain is a principal stretch less one, taken from the points without the model. In a "
    "stretched sheet, what is stiff strains less: distrust a feature of the field that leaves no trace there."
)


class Report:
    """The pictures and the page of one identification. Not collective.

    Attributes:
        field_maps: A PNG of each unknown that is a field.
    """

    def __init__(self, result: Identification, summary: dict[str, Any], case: str | None) -> None:
        self._result, self._summary, self._case = result, summary, case
        self._view, self._strain = functools.cache(View), functools.cache(self._draw_strain)
        self._experiments: dict[int, list[Comparison]] = {}
        for item in sorted(result.comparisons, key=lambda item: (item.experiment, item.solution.load_factor)):
            self._experiments.setdefault(item.experiment, []).append(item)
        self._maps = {
            name: self._draw(name, e) for name, e in result.parameters.items() if e._grid is not None
        }
        self.field_maps = {name: maps[name] for name, maps in self._maps.items()}

    def _draw(self, name: str, estimate: Estimate) -> dict[str, bytes]:
        """The maps of one field, by title."""
        assert estimate._grid is not None
        view = self._view(estimate._surface)
        P = estimate._grid.interpolation(view.uv)
        marks: dict[str, Any] = {"hatched": ~estimate.determined, "dotted": estimate.at_bound}
        marks = {kind: P @ nodes.astype(float) > 0.3 for kind, nodes in marks.items() if nodes.any()}
        maps = {name: draw_map(view, P @ estimate.values, name, **marks)}
        if strain := self._strain(estimate._surface):
            maps["measured strain"] = strain
        # The huge deviations of undetermined nodes would leave one colour for all others.
        std, is_known = P @ estimate.std, P @ (~estimate.determined).astype(float) < 1e-9
        title, limits = f"standard deviation of {name}", scales.span(std[is_known] if is_known.any() else std)
        maps[title] = draw_map(view, std, title, limits=limits, **marks)
        if estimate.mesh_bias is not None:
            title = f"change of {name} on a finer mesh"
            maps[title] = draw_map(view, P @ estimate.mesh_bias, title, linear=True, **marks)
        return maps

    def _draw_strain(self, surface: Surface) -> bytes | None:
        """The map of the measurement that moved most, among those on this surface that track points."""
        shown = [item for item in self._result.comparisons if item.measurement.tracked and len(item.uv) > 2]
        shown = [item for item in shown if _is_same(item.solution.space.surface, surface)]
        if not shown:
            return None
        item = max(shown, key=lambda item: _rms(item.measured - item.measured.mean(axis=0)))
        uv, strains = measured_strain(item)
        if not len(known := strains[np.isfinite(strains[:, 0])]):
            return None
        which = int(np.median(abs(known), axis=0).argmax())
        view, limits = self._view(surface), scales.span(np.quantile(known[:, which], [0.01, 0.99]))
        title = f"measured {('major', 'minor')[which]} strain, load {item.solution.load_factor:.3g}"
        return draw_map(view, strains[:, which], title, view.nearest(uv, 1.5), limits=limits, linear=True)

    def html(self) -> str:
        sections = self._head, self._parameters, self._agreement, self._convergence, self._inputs
        return document("Material identification", (piece for section in sections for piece in section()))

    def _head(self) -> Iterator[str]:
        result = self._result
        yield tag("h1", "Material identification")
        points = sum(item.points for item in result.comparisons)
        outcome = "Converged after" if result.converged else "Not converged: stopped after"
        yield tag(
            "p",
            f"{outcome} {result.iterations} iterations, in {result.seconds:.3g} s, on {points:,} points. "
            f"The residuals are {100 * result.misfit:.2g} % of the displacement.",
            "note" if result.converged else "failure",
        )
        yield from (tag("p", warning, "warning") for warning in result.warnings)
        yield from (tag("p", note, "finding") for note in result.notes)

    def _parameters(self) -> Iterator[str]:
        entries = self._summary["parameters"]
        yield tag("h2", "Identified parameters")
        headings = ["", "Mean", "Its std", "Least", "Greatest", "Median std", "Nodes", "Not determined"]
        keys = "mean", "mean_std", "min", "max", "median_std", "nodes", "undetermined", "at_bound"
        yield table(
            [*headings, "On a bound", "Bounds", "Penalty", "Its weight"],
            (
                [
                    name,
                    *(entry[key] for key in keys),
                    "{:g} to {:g}".format(*entry["bounds"]).replace("inf", "∞"),
                    entry["penalty"] or "none",
                    entry["regularization"],
                ]
                for name, entry in entries.items()
            ),
        )
        for name, maps in self._maps.items():
            yield row(image(png, title) for title, png in maps.items())
            if entries[name]["undetermined"]:
                yield tag("p", f"Hatched: the data do not determine {name} there.", "note")
            if entries[name]["at_bound"]:
                yield tag("p", f"Dotted: {name} is held by a bound there.", "note")
        if any("measured strain" in maps for maps in self._maps.values()):
            yield tag("p", _ON_STRAIN, "note")
        if len(entries) > 1:
            yield tag("h3", "Correlation of the mean values")
            yield tag("p", "Near ±1, the data determine only a combination of the two.", "note")
            pairs = zip(entries, self._result.correlation, strict=True)
            yield table(["", *entries], ([name, *(f"{r:.3f}" for r in values)] for name, values in pairs))

    def _agreement(self) -> Iterator[str]:
        counts = "Points used", "Off the surface", "Dropped"
        for number, items in self._experiments.items():
            yield tag(
                "h2",
                "Measured against computed" + f": experiment {number + 1}" * (len(self._experiments) > 1),
            )
            yield table(
                ["Measurement", "Load factor", *counts, "Displacement (rms)", "Residual (rms)"],
                (
                    [
                        *(item.measurement.name, item.solution.load_factor, f"{item.points:,}"),
                        *(f"{item.measurement.count - item.points:,}", f"{item.measurement.dropped:,}"),
                        *(_rms(item.measured), float(np.linalg.norm(item.rms))),
                    ]
                    for item in items
                ),
            )
            yield row(_force_curves(items))
            shown = np.unique(np.linspace(len(items) - 1, 0, _MAPPED_LEVELS).round().astype(int))[
                ::-1
            ].tolist()
            yield tag(
                "p",
                "The residual is computed minus measured; a right model leaves noise. Grey: no points.",
                "note",
            )
            for index in shown:
                title = (
                    f"{items[index].measurement.name}, at load factor {items[index].solution.load_factor:g}"
                )
                yield details(title, self._residual_maps(items[index]), is_open=index == shown[0])

    def _residual_maps(self, item: Comparison) -> Iterator[str]:
        view = self._view(item.solution.space.surface)
        nearest = view.nearest(item.uv)

        def picture(values: np.ndarray, title: str, **style: Any) -> str:
            return image(draw_map(view, values, title, nearest, linear=True, **style), title)

        axes = "xyz" if item.measurement.tracked else [" along the normal"]
        for axis, measured, computed in zip(axes, item.measured.T, item.computed.T, strict=False):
            if not (measured.any() or computed.any()):
                continue
            # Outliers must not take the colours from all other points.
            limits = scales.span(np.r_[np.quantile(measured, [0.03, 0.97]), computed])
            largest = float(np.quantile(abs(computed - measured), 0.97)) * 1.3 or 1e-6 * (
                limits[1] - limits[0]
            )
            yield row(
                [
                    picture(measured, f"measured u{axis}", limits=limits),
                    picture(computed, f"computed u{axis}", limits=limits),
                    picture(
                        computed - measured,
                        f"residual u{axis}",
                        limits=(-largest, largest),
                        stops=scales.DIVERGING,
                    ),
                ]
            )

    def _convergence(self) -> Iterator[str]:
        history, charts = self._result.history, []
        if not history:
            return
        yield tag("h2", "Convergence")
        meshes = dict.fromkeys(step.elements for step in history)
        for key, label in ("objective", "objective"), ("step", "largest relative change of a parameter"):
            curves = []
            for colour, elements in enumerate(meshes):
                points = [
                    (k, getattr(step, key)) for k, step in enumerate(history, 1) if step.elements == elements
                ]
                x, y = np.transpose(points)
                curves.append(Curve(f"{elements:,} elements", x, y, colour))
            charts.append(draw_curves(curves, "iteration", label, history=True))
        yield row(charts)
        yield tag("p", "The objective jumps where the mesh or the weights change.", "note")

    def _inputs(self) -> Iterator[str]:
        summary = self._summary
        yield tag("h2", "Inputs and versions")
        if summary["command"]:
            yield tag("pre", f"mpirun -n {summary['ranks']} " * (summary["ranks"] > 1) + summary["command"])
        yield from (tag("p", note) for note in summary["notes"] if note not in self._result.notes)
        if summary["inputs"]:
            yield table(
                ["File", "SHA-256"], ([entry["file"], entry["sha256"]] for entry in summary["inputs"])
            )
        if self._case is not None:
            yield details("The case file", [tag("pre", self._case)])
        yield tag(
            "p", ", ".join(f"{name} {version}" for name, version in summary["versions"].items()), "note"
        )


def _is_same(first: Surface, second: Surface) -> bool:
    """Whether two surfaces differ at most in their meshes."""
    if first is second or len(first.patches) != len(second.patches):
        return first is second
    t = [0.0, 0.3, 1.0]
    pairs = zip(first.patches, second.patches, strict=True)
    return all(abs(a.grid(t, t) - b.grid(t, t)).max() < 1e-6 * first.diagonal for a, b in pairs)


def _rms(displacements: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(displacements**2, axis=1))))


def _force_curves(items: Sequence[Comparison]) -> Iterator[str]:
    """Load against displacement, and the reactions that were measured against load."""
    loads = [item.solution.load_factor for item in items]
    curves = [
        Curve("measured", [_rms(item.measured) for item in items], loads, measured=True),
        Curve("computed", [_rms(item.computed) for item in items], loads),
    ]
    if len(items) > 1:
        yield draw_curves(curves, "displacement (rms)", "load factor")

    forces: dict[str, list[tuple[float, float, float]]] = {}
    for item in items:
        solution = item.solution
        for name, force in item.measurement.reactions.items():
            net = np.sum(
                [solution.reactions[edge] for edge in solution.space.surface.edge_names(name)], axis=0
            )
            for axis, value in force.items():
                point = solution.load_factor, value, net["xyz".index(axis)]
                forces.setdefault(f"{axis} on {name}", []).append(point)
    curves = []
    for colour, (label, points) in enumerate(forces.items()):
        load, measured, computed = np.transpose(points)
        curves.append(Curve(f"{label}, measured", load, measured, colour, measured=True))
        curves.append(Curve(f"{label}, computed", load, computed, colour))
    if curves:
        yield draw_curves(curves, "load factor", "reaction")
