"""The networks in PyTorch, from flattened observations to logits and values.

``LearnedPolicy.logits`` is the same forward pass as ``Network``'s, and ``PublishedPolicy.logits``
as ``PublishedNetwork``'s.
"""

from collections.abc import Mapping

from torch import Tensor, nn

from apportion.sites.learning.people import ONE
from apportion.sites.learning.policy import LAYERS
from apportion.sites.learning.published import STRIDE, published_layers


class PolicyNetwork(nn.Module):
    """Gives logits (batch, actions) and values (batch, 1). Only training needs its ``critic``."""

    critic: nn.Sequential

    def __init__(self, kind: str, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.kind, self.shape = kind, shape

    def forward_actor(self, observations: Tensor) -> Tensor:
        logits: Tensor = self(observations)[0]
        return logits

    def forward_critic(self, observations: Tensor) -> Tensor:
        values: Tensor = self(observations)[1]
        return values


def _layers(shapes: Mapping[str, tuple[int, ...]], stride: int = 1) -> dict[str, nn.Module]:
    return {
        name: nn.Conv2d(inputs, units, size[0], stride) if size else nn.Linear(inputs, units)
        for name, (units, inputs, *size) in shapes.items()
    }


class Network(PolicyNetwork):
    """Ours. The critic's targets are noisy, so it reads the actor's features but trains none."""

    def __init__(self, kind: str, shape: tuple[int, ...]) -> None:
        super().__init__(kind, shape)
        self.first, self.second, self.logit = _layers(LAYERS[kind]).values()
        width = LAYERS[kind]["second"][0]
        self.critic = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = observations.view(-1, *self.shape)
        logits, pooled = (self._people if self.kind == "epidemic" else self._moves)(features)
        return logits, self.critic(pooled)

    def _hidden(self, features: Tensor) -> Tensor:
        return self.second(self.first(features).relu()).relu()

    def _people(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """One logit a person from shared weights, computed for the susceptible alone."""
        row, person = features[:, :, ONE].nonzero(as_tuple=True)
        hidden = self._hidden(features[row, person])
        logits = features.new_zeros(features.shape[:2])
        logits[row, person] = self.logit(hidden)[:, 0]
        sums = hidden.new_zeros(len(features), hidden.shape[1]).index_add(0, row, hidden.detach())
        return logits, sums / features.shape[1]

    def _moves(self, window: Tensor) -> tuple[Tensor, Tensor]:
        hidden = self._hidden(window)
        return self.logit(hidden).flatten(1), hidden.detach().mean(dim=(2, 3))


class PublishedNetwork(PolicyNetwork):
    """The paper's: convolutions and a linear layer, shared by two perceptrons of two layers."""

    def __init__(self, kind: str, shape: tuple[int, ...]) -> None:
        super().__init__(kind, shape)
        layers = _layers(published_layers(kind, shape[0]), STRIDE)
        for name, layer in layers.items():
            self.add_module(name, layer)
        self._convolutions = list(layers)[: list(layers).index("shared")]
        width = published_layers(kind, shape[0])["shared"][0]
        self.critic = nn.Sequential(
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, 1),
        )
        for layer in self.modules():  # As Stable Baselines 3 starts its networks.
            if isinstance(layer, nn.Linear | nn.Conv2d) and layer.bias is not None:
                gain = {layers["logit"]: 0.01, self.critic[-1]: 1.0}.get(layer, 2**0.5)
                nn.init.orthogonal_(layer.weight, gain)
                nn.init.zeros_(layer.bias)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        layer, hidden = self.get_submodule, observations.view(-1, *self.shape)
        for name in self._convolutions:
            hidden = layer(name)(hidden).relu()
        shared = layer("shared")(hidden.flatten(1)).relu()
        hidden = layer("second")(layer("first")(shared).relu()).relu()
        return layer("logit")(hidden), self.critic(shared)
