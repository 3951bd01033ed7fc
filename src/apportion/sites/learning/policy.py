"""A trained policy: weights, and how to act on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from apportion.core.errors import InputError
from apportion.sites.epidemic.kernel import new_work
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.learning.crews import CHANNELS, MOVES, make_moves, see_fire
from apportion.sites.learning.layers import Singles, convolve, dense
from apportion.sites.learning.people import FEATURES, see_people, vaccinate_best
from apportion.sites.simulator import ACTIVE, Batch, BatchPolicy
from apportion.sites.wildfire.model import Wildfire

Weights = Mapping[str, Singles]

LAYERS: dict[str, dict[str, tuple[int, ...]]] = {
    "epidemic": {"first": (32, FEATURES), "second": (32, 32), "logit": (1, 32)},
    "wildfire": {"first": (16, CHANNELS, 3, 3), "second": (16, 16, 3, 3), "logit": (1, 16, 1, 1)},
}
"""The shape of each layer's weight. Changing these, or a feature, changes the file format."""


def weight_shapes(kind: str) -> dict[str, tuple[int, ...]]:
    """The name and shape of every array of a policy."""
    layers = LAYERS[kind].items()
    weights = {f"{name}.weight": shape for name, shape in layers}
    return weights | {f"{name}.bias": shape[:1] for name, shape in layers}


@dataclass(frozen=True, eq=False, repr=False)
class LearnedPolicy(BatchPolicy):
    """A network that takes the action of highest logit. Give it to a site as its ``policy``.

    It serves any amount of resource and any site of its kind, and runs without PyTorch.

    Attributes:
        kind: ``"epidemic"`` or ``"wildfire"``.
        weights: Single-precision arrays by name.
    """

    kind: str
    weights: Weights

    def __post_init__(self) -> None:
        if self.kind not in LAYERS:
            raise InputError(f"kind is {self.kind!r}; it must be 'epidemic' or 'wildfire'")
        for name, shape in weight_shapes(self.kind).items():
            array = self.weights.get(name)
            if array is None or array.shape != shape or array.dtype != np.float32:
                raise InputError(f"the weights need {name!r}, as single floats of shape {shape}")
            if not (np.abs(array) < 1e6).all():
                raise InputError(f"the weights {name!r} are not all numbers of a sensible size")

    def __repr__(self) -> str:
        return f"<learned {self.kind} policy>"

    def logits(self, features: Singles) -> Singles:
        """Score people (FEATURES, people), or the moves in windows (CHANNELS, 7, 7, episodes)."""
        layer = dense if self.kind == "epidemic" else convolve
        hidden = layer(layer(features, *self._layer("first")), *self._layer("second"))
        return dense(hidden, *self._layer("logit"), relu=False)[0]

    def act(self, site: Any, batch: Batch, units: int) -> None:
        """Spend one step's units in every episode that is still going, in place."""
        if isinstance(site, Epidemic):
            sight = see_people(site, batch, units)
            scores, doses = self.logits(sight.features), min(units, site.size)
            vaccinate_best(batch.status, sight.places, scores, new_work(site.size), doses)
        elif (rows := np.flatnonzero((batch.status == ACTIVE).any(axis=1))).size:
            going = batch.take(rows)
            self._move_crews(site, going, units)
            batch.put(rows, going)

    def _move_crews(self, site: Wildfire, batch: Batch, units: int) -> None:
        claims = np.zeros_like(batch.detail)
        for crew in list(range(units)) * site._ground.speed:
            view = see_fire(site, batch, claims, crew)
            logits = self.logits(view.window).reshape(MOVES, -1).T
            make_moves(
                site._ground, batch, crew, np.where(view.feasible, logits, -np.inf).argmax(1)
            )

    def _layer(self, name: str) -> tuple[Singles, Singles]:
        return self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]
