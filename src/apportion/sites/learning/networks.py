"""The networks in PyTorch, for training. ``LearnedPolicy.logits`` is the same forward pass."""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from apportion.sites.learning.people import ONE
from apportion.sites.learning.policy import LAYERS


class Network(nn.Module):
    """From flattened observations to logits (batch, actions) and values (batch, 1).

    The critic reads the actor's pooled features but does not train them: its targets are noisy.
    """

    def __init__(self, kind: str, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.kind, self.shape = kind, shape
        self.first, self.second, self.logit = (
            nn.Linear(size[1], size[0]) if len(size) == 2 else nn.Conv2d(size[1], size[0], size[2])
            for size in LAYERS[kind].values()
        )
        width = LAYERS[kind]["second"][0]
        self.critic = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = observations.view(-1, *self.shape)
        logits, pooled = (self._people if self.kind == "epidemic" else self._moves)(features)
        return logits, self.critic(pooled)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[1]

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


class ActorCritic(MaskableActorCriticPolicy):
    """Lets MaskablePPO train a ``Network``, whose outputs are already logits and values."""

    def __init__(self, *arguments: Any, network: Network, **options: Any) -> None:
        vars(self)["_given"] = network
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.add_module("mlp_extractor", vars(self).pop("_given"))
        self.add_module("action_net", nn.Identity())
        self.add_module("value_net", nn.Identity())
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-7)
