"""The PyTorch side of training: the networks, imitation of the default policy, and masked PPO.

``LearnedPolicy.logits`` is the same forward pass as ``Network``'s.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError
from apportion.sites.learning.envs import mdp_spaces
from apportion.sites.learning.mdp import Observation, SiteMDP
from apportion.sites.learning.people import ONE
from apportion.sites.learning.policy import LAYERS, LearnedPolicy, Weights, weight_shapes
from apportion.sites.simulator import Singles

_RATE, _IMITATION_RATE = 3e-3, 1e-2
_ROUND = 8  # Actions in each episode between two updates.
_ADAM = ("step", "exp_avg", "exp_avg_sq")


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


class MDPVecEnv(VecEnv):
    """MDPs with different amounts of resource. Each one's rewards are divided by its scale."""

    render_mode = None

    def __init__(self, mdps: Sequence[SiteMDP], scales: Sequence[float]) -> None:
        self.mdps, self.scales = mdps, scales
        super().__init__(sum(mdp.episodes for mdp in mdps), *mdp_spaces(mdps[0]))

    def observe(self) -> Observation:
        """What all the episodes show."""
        return Observation(
            *map(np.concatenate, zip(*(t.observation for t in self.mdps), strict=True))
        )

    def reset(self) -> Singles:
        return self.observe().features

    def step_async(self, actions: Ints) -> None:
        self._actions = np.split(actions.astype(np.intp), len(self.mdps))

    def step_wait(self) -> tuple[Singles, Floats, Bools, list[dict[str, Any]]]:
        rewards, ended = [], []
        for mdp, scale, actions in zip(self.mdps, self.scales, self._actions, strict=True):
            reward, terminated, truncated = mdp.step(actions)
            mdp.restart(terminated | truncated)
            rewards.append(reward / scale)
            ended.append(terminated | truncated)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        return self.observe().features, np.concatenate(rewards), np.concatenate(ended), infos

    def action_masks(self) -> Bools:
        """The allowed actions, (episodes, actions)."""
        return np.concatenate([mdp.observation.masks for mdp in self.mdps])

    def env_method(self, method_name: str, *arguments: Any, **options: Any) -> list[Any]:
        return list(getattr(self, method_name)())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs

    def close(self) -> None:
        """Nothing is held open."""


@contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, which would only slow the simulators'."""
    usual = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(usual)


class Learner:
    """A network, its optimiser, and the episodes that it learns from.

    An action's reward already holds its effect on the rest of the episode (see ``SiteMDP``), so
    PPO's discount is 0. Adding later rewards gives no better a policy, only a noisier gradient.
    """

    def __init__(self, mdps: Sequence[SiteMDP], scales: Sequence[float], seed: int) -> None:
        self._envs, self._kind, self._rate = MDPVecEnv(mdps, scales), mdps[0].site.kind, _RATE
        torch.manual_seed(seed)
        self._network = Network(self._kind, mdps[0].observation.features.shape[1:])
        self._imitator = torch.optim.Adam(self._network.parameters(), _IMITATION_RATE)
        self._ppo = MaskablePPO(
            ActorCritic,
            self._envs,
            learning_rate=lambda _: self._rate,
            n_steps=_ROUND,
            batch_size=_ROUND * self._envs.num_envs // 2,
            n_epochs=2,
            gamma=0.0,
            gae_lambda=0.0,
            ent_coef=0.03,
            policy_kwargs={"network": self._network},
            seed=seed % 2**32,
            device="cpu",
        )
        self._ppo.set_logger(Logger(None, []))

    @_one_thread()
    def imitate(self) -> None:
        """Take one gradient step towards the default policy's choices, then play those choices."""
        features, masks, expert = map(torch.as_tensor, self._envs.observe())
        logits = self._network.forward_actor(features).masked_fill(~masks, -1e9)
        self._imitator.zero_grad()
        torch.nn.functional.cross_entropy(logits, expert.softmax(dim=1)).backward()
        self._imitator.step()
        for mdp in self._envs.mdps:
            mdp.play(mdp.observation.expert.argmax(axis=1))

    @_one_thread()
    def improve(self, share_left: float, go_on: Callable[[], bool]) -> int:
        """Play one round and update by PPO, more gently near the end; count the actions used.

        The round is dropped as soon as ``go_on`` is false.
        """
        self._rate = _RATE * max(share_left, 0.05)
        actions, callback = _ROUND * self._envs.num_envs, ConvertCallback(lambda *_: go_on())
        self._ppo.learn(actions, callback, reset_num_timesteps=False)
        return actions if self._ppo.rollout_buffer.full else 0

    def policy(self) -> LearnedPolicy:
        """A copy of the network as it stands."""
        state = self._network.state_dict()
        weights = {name: state[name].numpy().copy() for name in weight_shapes(self._kind)}
        return LearnedPolicy(self._kind, weights)

    def state(self) -> Weights:
        """A copy of what else is needed to go on: the critic, and the optimiser's moments."""
        arrays = self._network.critic.state_dict(prefix="critic.")
        for name, parameter in self._network.named_parameters():
            moments = self._ppo.policy.optimizer.state.get(parameter, {})
            arrays |= {f"{name}.{key}": value for key, value in moments.items()}
        return {name: array.numpy().copy() for name, array in arrays.items()}

    @torch.no_grad()
    def restore(self, arrays: Weights) -> None:
        """Take up a policy's weights together with a ``state``."""

        def stored(name: str, shape: Sequence[int]) -> torch.Tensor:
            array = arrays.get(name)
            fits = array is not None and array.shape == tuple(shape) and array.dtype == np.float32
            if not fits or not np.isfinite(arrays[name]).all():
                raise InputError(f"the checkpoint is damaged: {name!r} is missing or malformed")
            return torch.tensor(array)

        for name, parameter in self._network.named_parameters():
            parameter.copy_(stored(name, parameter.shape))
            if f"{name}.step" in arrays:
                self._ppo.policy.optimizer.state[parameter] = {
                    key: stored(f"{name}.{key}", () if key == "step" else parameter.shape)
                    for key in _ADAM
                }
