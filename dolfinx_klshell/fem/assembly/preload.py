"""The force with which measured grips already pull in the reference image.

Nothing was measured of the grips before that image. They go back along their first measured move, as far as
it takes to explain this force. That is one more unknown, `Rest.load_factor`, and one more equation.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.material import Field
from dolfinx_klshell.fem.supports import Motion


class Preload:
    """The measured reactions at the reference load, as one force along their own direction. Collective.

    Attributes:
        size: Their norm.
        e: The owned vector for which that force is e·F, plus the part of `springs`.
    """

    def __init__(self, model: Model, reactions: Mapping[tuple[str, str], float]) -> None:
        self._model, self.size = model, float(np.linalg.norm([*reactions.values()]))
        self.e, self._parts = np.zeros(model.size), list[tuple[str, int, float]]()
        for (name, axis), R in reactions.items():
            for edge in model.space.surface.edge_names(name):
                if (weights := model.restraints.reaction_weights(edge, "xyz".index(axis))) is not None:
                    self.e += R / self.size * weights
                    self._parts.append((edge, "xyz".index(axis), R / self.size))

    @classmethod
    def of(cls, model: Model) -> "Preload | None":
        """None unless grips have stretched the shell. Under a pressure, reactions only return the load."""
        motions = [item.displacement for item in model.supports if isinstance(item.displacement, Motion)]
        reactions = {key: R for m in motions for key, R in m.reactions(model.reference_load_factor).items()}
        if not any(reactions.values()) or any(load._presses for load in model.loads):
            return None
        preload = cls(model, reactions)
        return preload if preload._parts else None

    def excess(self, force: np.ndarray) -> float:
        """The computed less the measured force, given the model's residual at the reference."""
        return float(total(self._model.comm, self.e @ force + self.springs(())[0])) - self.size

    def springs(self, fields: Sequence[Field]) -> tuple[float, np.ndarray, np.ndarray]:
        """As `Restraints.spring_reaction`."""
        model = self._model
        state = np.zeros(model.size), model.reference_load_factor
        parts = [
            model.restraints.spring_reaction(edge, axis, *state, fields) for edge, axis, _ in self._parts
        ]
        shares = np.array([share for _, _, share in self._parts])
        value, by_u, by_nodes = (shares @ np.array(column) for column in zip(*parts, strict=True))
        return float(value), by_u, by_nodes
