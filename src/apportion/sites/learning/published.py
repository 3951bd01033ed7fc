"""A policy trained as Scaglione and Karakoç did, and its forward pass without PyTorch."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from apportion.core.errors import InputError, warn
from apportion.core.text import counted
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.state import Health
from apportion.sites.learning import raw
from apportion.sites.learning.crews import MOVES, feasible_moves, make_moves
from apportion.sites.learning.people import vaccinate_best
from apportion.sites.learning.policy import LearnedPolicy, Shapes, convolve, dense
from apportion.sites.simulator import Batch, Singles, engine
from apportion.sites.wildfire.model import Wildfire

STRIDE = 2
MOST_PEOPLE = 2000
"""The vaccination network has weights for each person, and its file must stay small."""

_WIDTH, _GRAPH_WIDTH = 64, 8


def published_layers(kind: str, people: int) -> Shapes:
    """The shape of each layer's weight, in order. Changing these changes the file format."""
    perceptron = {"first": (_WIDTH, _WIDTH), "second": (_WIDTH, _WIDTH)}
    if kind == "epidemic":
        graph = {"graph": (_GRAPH_WIDTH, raw.COLUMNS), "shared": (_WIDTH, people * _GRAPH_WIDTH)}
        return {**graph, **perceptron, "logit": (people, _WIDTH)}
    grid = {"near": (16, raw.CHANNELS, 3, 3), "far": (16, 16, 3, 3)}
    return {**grid, "shared": (_WIDTH, 16 * 3 * 3), **perceptron, "logit": (MOVES, _WIDTH)}


@lru_cache(maxsize=8)  # It is checked at every step.
def town_digest(site: Epidemic) -> str:
    """A short digest of who meets whom and of each person's group, by their positions."""
    graph = engine(site).arrays
    links = np.repeat(np.arange(site.size), np.diff(graph.starts)) * site.size + graph.neighbours
    numbers = np.concatenate([np.sort(links), raw.age_groups(site)], dtype="<i8")
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:16]


@dataclass(frozen=True, eq=False, repr=False)
class PublishedPolicy(LearnedPolicy):
    """The paper's network on the raw state. For vaccination it belongs to one town.

    Attributes:
        town: The ``town_digest`` of that town; empty for a fire.
    """

    town: str = ""

    def __repr__(self) -> str:
        return f"<learned {self.kind} policy, as published>"

    @property
    def _people(self) -> int:
        return int(np.size(self.weights.get("logit.bias", ())))

    @property
    def _layers(self) -> Shapes:
        return published_layers(self.kind, self._people)

    def logits(self, features: Singles) -> Singles:
        """From ``people_state`` or ``grid_state`` to logits, (episodes, actions)."""
        if self.kind == "epidemic":
            hidden = dense(features.T, *self._layer("graph")).swapaxes(0, 1)
        else:
            hidden = convolve(np.moveaxis(features, 0, -1), *self._layer("near"), STRIDE)
            hidden = convolve(hidden, *self._layer("far"), STRIDE)
        hidden = hidden.reshape(-1, len(features))
        for name in ("shared", "first", "second"):
            hidden = dense(hidden, *self._layer(name))
        return dense(hidden, *self._layer("logit"), relu=False).T

    def _vaccinate(self, site: Epidemic, batch: Batch, units: int) -> None:
        self._check(site)
        places = np.flatnonzero(batch.status == Health.SUSCEPTIBLE)
        scores = self.logits(raw.people_state(site, batch.status)).ravel()[places]
        vaccinate_best(site, batch, places, scores, units)

    def _move_crews(self, site: Wildfire, batch: Batch, units: int) -> None:
        land = engine(site).arrays
        for crew in list(range(units)) * land.speed:
            logits = self.logits(raw.grid_state(site, batch, crew))
            allowed = np.where(feasible_moves(site, batch, crew), logits, -np.inf)
            make_moves(land, batch, crew, allowed.argmax(axis=1))

    def _check(self, site: Epidemic) -> None:
        advice = "Train one for this site, or train without --as-published for one that serves any"
        if site.size != self._people:
            raise InputError(
                f"this policy was trained as published, for a town of "
                f"{counted(self._people, 'person', 'people')}; the site has {site.size:,}. {advice}"
            )
        if town_digest(site) != self.town:
            warn(
                "this policy was trained as published, on another town, and knows people only by "
                f"their position in that town's list, so it may do badly here. {advice}"
            )
