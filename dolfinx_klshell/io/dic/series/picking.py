"""Choose the frames to fit."""

from collections.abc import Sequence

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.series.frames import Frame
from dolfinx_klshell.io.dic.series.settings import Settings


def pick(
    frames: Sequence[Frame], loads: np.ndarray, usable: np.ndarray, settings: Settings, place: object
) -> list[int]:
    """The indices of the frames that are asked for, among those that are `usable`."""
    candidates = np.flatnonzero(usable).tolist()
    if not candidates:
        raise InputError(f"{place}: no level has a load")
    if settings.frames is not None:
        by_number = {frames[k].number: k for k in candidates}
        for number in settings.frames:
            if number not in by_number:
                known = [*map(str, by_number)]
                listing = ", ".join(known if len(known) < 9 else [*known[:4], "…", *known[-2:]])
                raise InputError(f"{place}: `frames` has {number}, but the frames under load are {listing}")
        return sorted({by_number[number] for number in settings.frames})

    # Past the peak, the specimen unloads or breaks.
    top = max(candidates, key=lambda k: abs(loads[k]))
    rising = [k for k in candidates if k <= top]
    if settings.at_loads is not None:
        picked = [min(rising, key=lambda k: abs(loads[k] - load)) for load in settings.at_loads]
        for load, k in zip(settings.at_loads, picked, strict=True):
            if abs(loads[k] - load) > 0.1 * abs(loads[top]):
                raise InputError(
                    f"{place}: `at_loads` has {load:g}, but the nearest frame has {loads[k]:.4g}, "
                    f"and the loads reach {loads[top]:.4g}"
                )
        return sorted({*picked})
    if settings.frame_count is None:
        return candidates
    picked = []
    for step in range(settings.frame_count, max(settings.frame_count - len(rising), 0), -1):
        target = loads[top] * step / settings.frame_count
        picked.append(rising.pop(int(np.argmin(abs(loads[rising] - target)))))
    return sorted(picked)
