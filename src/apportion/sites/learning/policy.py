"""A trained policy: its weights, and their forward pass without PyTorch.

Arrays have their features first and their examples last. Each example's sums are made in one fixed
order, which BLAS does not promise, so a policy acts the same however episodes are batched.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apportion.core.errors import InputError
from apportion.sites.compiled import kernel
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.learning.crews import CHANNELS, MOVES, describe_window, make_moves
from apportion.sites.learning.people import FEATURES, describe_people, vaccinate_best
from apportion.sites.simulator import ACTIVE, Batch, BatchPolicy, Singles, engine
from apportion.sites.wildfire.model import Wildfire

Weights = Mapping[str, Singles]
Shapes = Mapping[str, tuple[int, ...]]

_BLOCK = 256  # Examples whose inputs stay in the fastest cache.

LAYERS: dict[str, Shapes] = {
    "epidemic": {"first": (32, FEATURES), "second": (32, 32), "logit": (1, 32)},
    "wildfire": {"first": (16, CHANNELS, 3, 3), "second": (16, 16, 3, 3), "logit": (1, 16, 1, 1)},
}
"""The shape of each layer's weight. Changing these, or a feature, changes the file format."""


@dataclass(frozen=True, eq=False, repr=False)
class LearnedPolicy(BatchPolicy):
    """A network that takes the action of highest logit. Give it to a site as its ``policy``.

    It runs without PyTorch, and serves any amount of resource and any site of its kind. Only a
    vaccination policy that was trained as published belongs to one town.

    Attributes:
        kind: ``"epidemic"`` or ``"wildfire"``.
        weights: Single-precision arrays by name.
    """

    kind: str
    weights: Weights

    def __post_init__(self) -> None:
        if self.kind not in LAYERS:
            raise InputError(f"kind is {self.kind!r}; it must be 'epidemic' or 'wildfire'")
        layers = self._layers.items()
        shapes = {f"{name}.weight": shape for name, shape in layers}
        for name, shape in (shapes | {f"{name}.bias": shape[:1] for name, shape in layers}).items():
            array = self.weights.get(name)
            if array is None or array.shape != shape or array.dtype != np.float32:
                raise InputError(f"the weights need {name!r}, as single floats of shape {shape}")
            if not (np.abs(array) < 1e6).all():
                raise InputError(f"the weights {name!r} are not all numbers of a sensible size")

    def __repr__(self) -> str:
        return f"<learned {self.kind} policy>"

    @property
    def _layers(self) -> Shapes:
        return LAYERS[self.kind]

    def logits(self, features: Singles) -> Singles:
        """Score people (FEATURES, people), or the moves in windows (CHANNELS, 7, 7, episodes)."""
        layer = dense if self.kind == "epidemic" else convolve
        hidden = layer(layer(features, *self._layer("first")), *self._layer("second"))
        return dense(hidden, *self._layer("logit"), relu=False)[0]

    def act(self, site: Any, batch: Batch, units: int) -> None:
        """Spend one step's units in every episode that is still going, in place."""
        if (rows := np.flatnonzero((batch.status == ACTIVE).any(axis=1))).size:
            going = batch.take(rows)
            (self._vaccinate if self.kind == "epidemic" else self._move_crews)(site, going, units)
            batch.put(rows, going)

    def _vaccinate(self, site: Epidemic, batch: Batch, units: int) -> None:
        candidates = describe_people(site, batch, units)
        vaccinate_best(site, batch, candidates.places, self.logits(candidates.features), units)

    def _move_crews(self, site: Wildfire, batch: Batch, units: int) -> None:
        claims, land = np.zeros_like(batch.detail), engine(site).arrays
        for crew in list(range(units)) * land.speed:
            view = describe_window(site, batch, claims, crew)
            logits = self.logits(view.window).reshape(MOVES, -1).T
            make_moves(land, batch, crew, np.where(view.feasible, logits, -np.inf).argmax(1))

    def _layer(self, name: str) -> tuple[Singles, Singles]:
        return self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]


@kernel
def _affine(inputs: Singles, weight: Singles, bias: Singles, floor: float, out: Singles) -> None:
    """max(floor, weight @ inputs + bias), taking the inputs four at a time."""
    for start in range(0, inputs.shape[1], _BLOCK):
        stop = start + _BLOCK
        for unit in range(len(bias)):
            total = out[unit][start:stop]
            for at in range(len(total)):
                total[at] = bias[unit]
            for k in range(0, len(inputs), 4):
                a, b = inputs[k][start:stop], inputs[k + 1][start:stop]
                c, d = inputs[k + 2][start:stop], inputs[k + 3][start:stop]
                p, q, r, s = weight[unit, k : k + 4]
                for at in range(len(total)):
                    total[at] += (p * a[at] + q * b[at]) + (r * c[at] + s * d[at])
            for at in range(len(total)):
                total[at] = max(total[at], np.float32(floor))


def dense(inputs: Singles, weight: Singles, bias: Singles, *, relu: bool = True) -> Singles:
    """A linear layer from (features, ...) to (units, ...). Features are a multiple of four."""
    flat = np.ascontiguousarray(inputs).reshape(len(inputs), -1)
    out = np.empty((len(bias), flat.shape[1]), np.float32)
    _affine(flat, weight.reshape(len(bias), len(flat)), bias, 0.0 if relu else -np.inf, out)
    return out.reshape(len(bias), *inputs.shape[1:])


def convolve(inputs: Singles, weight: Singles, bias: Singles, stride: int = 1) -> Singles:
    """An unpadded 3 by 3 convolution of (channels, rows, columns, examples), then ReLU."""
    patches = sliding_window_view(inputs, (3, 3), axis=(1, 2))[:, ::stride, ::stride]
    patches = patches.transpose(0, 4, 5, 1, 2, 3)
    return dense(patches.reshape(9 * len(inputs), *patches.shape[3:]), weight, bias)
