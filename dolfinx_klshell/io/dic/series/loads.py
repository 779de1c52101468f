"""From what a log reads at the frames to load factors and reactions, in the model's units."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.remarks import Remarks
from dolfinx_klshell.io.dic.series.frames import Frame
from dolfinx_klshell.io.dic.series.log import Channel, Log, peak
from dolfinx_klshell.io.dic.series.matching import Places
from dolfinx_klshell.io.dic.series.reactions import reaction_of
from dolfinx_klshell.io.dic.series.settings import Settings
from dolfinx_klshell.io.dic.units import METRES, NEWTONS, PASCALS, any_unit, length_unit

# A reading on the reference image below this share of the log's peak is the sensor's zero.
_OFFSET = 0.01
# The largest load is within this factor of `full_load`, or they are not in one unit.
_NEAR = 20.0


@dataclass
class Loads:
    """A number for each frame, NaN where there is none.

    Attributes:
        forces: The reactions, by edge and axis.
        preload: The load on the reference image, if it stays in `values`.
        curve: The load in each row of the log, in the same terms as `values`.
    """

    values: np.ndarray
    name: str = "load"
    unit: str | None = None
    forces: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)
    preload: float = 0.0
    curve: np.ndarray | None = None

    @property
    def peak(self) -> float:
        return peak(self.values)


def from_list(values: np.ndarray, starts_unloaded: bool, settings: Settings) -> Loads:
    preload = float(values[0]) * starts_unloaded
    if settings.tare:
        values, preload = values - values[0], 0.0
    return Loads(values, forces=_on_edge(settings, values), preload=preload)


def from_log(
    log: Log, frames: Sequence[Frame], places: Places, settings: Settings, units: str | None, said: Remarks
) -> Loads:
    if (load := log.load) is None:
        raise log.lacks("load", "the load")
    if log.is_factor and settings.full_load is not None:
        raise InputError(f"{log.path} gives load factors already: remove `full_load`")
    for row in places.frames[places.frames % 1 == 0].astype(int):
        if not np.isfinite(load.values[row]) and not settings.given(["frame_rate", "frame_times"]):
            raise InputError(f"{log.where(row)}: the file or the load is missing")
    if not np.isfinite(load.values).any():
        raise log.lacks("load", "the load")

    reference = 0.0 if settings.tare and places.reference is None else places.reference
    offset = 0.0 if reference is None else float(_at(load, reference))
    small = abs(offset) <= _OFFSET * np.nanmax(abs(load.values))
    tare = reference is not None and (small and not log.is_plain if settings.tare is None else settings.tare)
    if tare and offset:
        said.notes.append(
            f"{log.path.name} reads {with_unit(offset, load.unit)} on the reference image. That is taken "
            "as the sensor's zero, and subtracted; tare = false keeps it."
        )

    def read(channel: Channel) -> np.ndarray:
        values = _at(channel, places.frames, gaps=not log.is_plain)
        return values - np.nan_to_num(_at(channel, reference)) if tare and reference is not None else values

    channels = dict(log.reactions)
    if settings.force_on is not None and (
        log.force is None or log.force.unit in (*METRES, *PASCALS, "V", "mV")
    ):
        raise log.lacks("force", "a force for `force_on`")
    loads = Loads(read(load), load.title, load.unit)
    if not np.isfinite(loads.values).any():
        raise InputError(
            f"{log.path} ends before the first frame, {frames[0].name}; check how they are matched"
        )
    model = _convert(log, loads, [*channels.values()], settings, units, said)
    scale = to_model(load.unit, model, units) if loads.unit != load.unit else 1.0
    loads.values, loads.curve = scale * loads.values, scale * (load.values - offset * tare)
    loads.preload = scale * offset * (not tare)

    loads.forces = {place: read(c) * to_model(c.unit, model, units) for place, c in channels.items()}
    if settings.force_on is not None and log.force is not None:
        loads.forces |= _on_edge(settings, read(log.force) * to_model(log.force.unit, model, units))
    for place, channel in channels.items() if not (tare or loads.preload or reference is None) else ():
        if force := float(np.nan_to_num(_at(channel, reference or 0.0))):
            said.warnings.append(
                f"The reaction {'_'.join(place)} is {with_unit(force, channel.unit)} on the reference "
                "image, and stays in the others. If that is the sensor's zero, set tare = true."
            )
    if unused := log.unused():
        said.notes.append(
            f"Of {log.path.name}, {', '.join(map(repr, unused))} is not used. A reaction is named by edge "
            "and axis, as u1_x, or by `force_on` with `log_columns`."
        )
    return loads


def _at(channel: Channel, rows: np.ndarray | float, gaps: bool = True) -> np.ndarray:
    """The readings at rows with fractions. Empty cells are bridged if there may be `gaps`."""
    known = np.flatnonzero(np.isfinite(channel.values) | (not gaps))
    return np.interp(rows, known, channel.values[known]) if len(known) else np.nan * np.asarray(rows)


def _on_edge(settings: Settings, force: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
    name = settings.force_on or ""
    place = reaction_of(name.removeprefix("-"))
    return {} if place is None else {place: -force if name.startswith("-") else force}


def to_model(unit: str | None, force: str | None, units: str | None) -> float:
    """From a unit to that of a model in `force` and `units`; 1 if either is not known."""
    metre = METRES.get(length_unit(units or "") or "")
    if unit in NEWTONS and force:
        return NEWTONS[unit] / NEWTONS[force]
    if unit in PASCALS and force and metre:
        return PASCALS[unit] * metre**2 / NEWTONS[force]
    return METRES[unit] / metre if unit in METRES and metre else 1.0


def _convert(
    log: Log, loads: Loads, reactions: list[Channel], settings: Settings, units: str | None, said: Remarks
) -> str | None:
    """The model's unit of force. `loads.unit` becomes the one that `full_load` is in."""
    unit, full = loads.unit, settings.full_load
    model = any_unit(settings.force_units or "N")
    scale, length = to_model(unit, model, units), length_unit(units or "")
    converted = model if unit in NEWTONS else f"{model}/{length}²" if unit in PASCALS else length

    def fits(factor: float) -> bool:
        return full is not None and 1 / _NEAR <= abs(loads.peak * factor / full) <= _NEAR

    if scale != 1:
        # A table that was typed may be in the model's units, whatever they are.
        if (
            (settings.force_units and unit not in METRES)
            or (fits(scale) and not fits(1))
            or (full is None and not log.is_plain)
        ):
            loads.unit = converted
        elif full is not None and not log.is_plain and fits(1) == fits(scale) and unit not in METRES:
            raise InputError(
                f"{log.path} reaches {with_unit(loads.peak, unit)}, and full_load = {full:g} could be in "
                f'that unit or in {converted}: set `force_units` to the model\'s, as in force_units = "N"'
            )
        elif unit in NEWTONS:
            model = unit
        if loads.unit != unit:
            said.notes.append(f"The load is converted from {unit} to {converted}; see `force_units`.")
        elif full is not None:
            said.notes.append(f"full_load is taken to be in {unit}, as the load is.")
    if full is not None and unit is not None and not fits(scale if loads.unit != unit else 1):
        said.warnings.append(
            f"The load reaches {with_unit(loads.peak, unit)}, far from full_load = {full:g}. Check that "
            "they are in one unit; with `units` and `force_units` the log is converted."
        )

    forces = [*reactions, log.force] if settings.force_on and log.force else reactions
    stated = sorted({channel.unit for channel in forces if channel.unit in NEWTONS} - {None})  # type: ignore[type-var]
    if not settings.force_units and unit not in NEWTONS and log.is_plain and len(stated) == 1:
        model = stated[0]
    if stated and model != "N" and not settings.force_units:
        said.warnings.append(
            f"The forces stay in {model}, and so the stiffness will be. If the model is in N, set "
            'force_units = "N".'
        )
    elif others := [str(own) for own in stated if own != model and own != unit]:
        said.notes.append(f"Forces are converted from {', '.join(others)} to {model}; see `force_units`.")
    return model


def with_unit(value: float, unit: str | None) -> str:
    return f"{value:.4g} {unit or ''}".strip()
