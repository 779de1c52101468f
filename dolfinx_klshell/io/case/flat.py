"""The support along z that a flat specimen under one camera goes without saying."""

from collections.abc import Sequence

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.supports import Pinned
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.io.case import schema
from dolfinx_klshell.io.case.measurements import Entry

_NOTE = "The surface, its loads and the measurements all lie in one plane, so z is held everywhere."


def plane_supports(
    surface: Surface,
    supports: Sequence[schema.Support],
    loads: Sequence[schema.Load],
    entries: Sequence[Entry],
    notes: list[str],
) -> list[Pinned]:
    """A support that holds z everywhere, if nothing in an experiment leaves the plane. Collective."""
    heights = np.concatenate([patch.points[..., 2].ravel() for patch in surface.patches])
    vectors = [load.value for load in loads if load.type != "traction" or isinstance(load.value, list)]
    vectors += [item.displacement for item in supports if item.displacement]
    if (
        np.ptp(heights) > 1e-9 * surface.diagonal
        or not all(isinstance(vector, list) and vector[2:] == [0] for vector in vectors)
        or any(item.surface and "z" in (item.components or "xyz") for item in supports)
        or not entries
        or not all(map(_is_plane, entries))
    ):
        return []
    notes += [_NOTE] * (_NOTE not in notes)
    return [Pinned(surface=True, components="z")]


def _is_plane(entry: Entry) -> bool:
    try:
        measurements = entry.as_read
    except InputError:  # a forward run needs no measurements, and any other says what is wrong with them
        return False
    moves = any(not item.tracked or item.displacements[:, 2:].any() for item in measurements)
    return not any(entry.source.comm.allgather(moves))
