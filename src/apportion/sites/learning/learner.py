"""The PyTorch side of training: masked PPO, ours and the paper's, and imitation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError
from apportion.sites.learning.envs import mdp_spaces
from apportion.sites.learning.mdp import Observation, SiteMDP
from apportion.sites.learning.networks import Network, PolicyNetwork, PublishedNetwork
from apportion.sites.learning.options import DISCOUNTS
from apportion.sites.learning.policy import Weights
from apportion.sites.simulator import Singles


class Recipe(NamedTuple):
    """PPO's settings.

    Attributes:
        rate: The learning rate at the start of a run.
        round: Actions in each episode between two updates.
        batches: The parts into which an epoch cuts a round.
        gae: λ of generalised advantage estimation, for one step of the simulator.
    """

    rate: float
    round: int
    batches: int
    epochs: int
    gae: float
    entropy: float


OURS = Recipe(rate=3e-3, round=8, batches=2, epochs=2, gae=0.0, entropy=0.03)
PUBLISHED = {
    "epidemic": Recipe(rate=3e-3, round=16, batches=8, epochs=2, gae=0.7, entropy=0.003),
    "wildfire": Recipe(rate=2e-3, round=16, batches=8, epochs=2, gae=0.3, entropy=0.01),
}
"""The paper gives none of these. They were chosen at location 1 of each kind."""

_IMITATION_RATE = 1e-2
_ADAM = ("step", "exp_avg", "exp_avg_sq")


class ActorCritic(MaskableActorCriticPolicy):
    """Lets MaskablePPO train a ``PolicyNetwork``, whose outputs are already logits and values."""

    def __init__(self, *arguments: Any, network: PolicyNetwork, **options: Any) -> None:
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

    In our training an action's reward already holds its effect on the rest of the episode (see
    ``SiteMDP``), so the discount is 0. The paper's training has the paper's discount.
    """

    def __init__(
        self, mdps: Sequence[SiteMDP], scales: Sequence[float], seed: int, as_published: bool
    ) -> None:
        self._envs, kind = MDPVecEnv(mdps, scales), mdps[0].site.kind
        self._recipe = recipe = PUBLISHED[kind] if as_published else OURS
        self._rate, shape = recipe.rate, mdps[0].observation.features.shape[1:]
        torch.manual_seed(seed)
        self._network = (PublishedNetwork if as_published else Network)(kind, shape)
        self._imitator = torch.optim.Adam(self._network.parameters(), _IMITATION_RATE)
        self._ppo = MaskablePPO(
            ActorCritic,
            self._envs,
            learning_rate=lambda _: self._rate,
            n_steps=recipe.round,
            batch_size=recipe.round * self._envs.num_envs // recipe.batches,
            n_epochs=recipe.epochs,
            ent_coef=recipe.entropy,
            policy_kwargs={"network": self._network},
            seed=seed % 2**32,
            device="cpu",
        )
        # A step of the simulator is several actions, and more of them with more units. Each
        # episode's factors for one action are the roots that give the step's own.
        roots = np.concatenate([np.full(mdp.episodes, 1 / mdp.turns) for mdp in mdps])
        discount = DISCOUNTS[kind] if as_published else 0.0
        vars(self._ppo.rollout_buffer).update(gamma=discount**roots, gae_lambda=recipe.gae**roots)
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
        self._rate = self._recipe.rate * max(share_left, 0.05)
        actions = self._recipe.round * self._envs.num_envs
        callback = ConvertCallback(lambda *_: go_on())
        self._ppo.learn(actions, callback, reset_num_timesteps=False)
        return actions if self._ppo.rollout_buffer.full else 0

    def weights(self) -> Weights:
        """A copy of the policy's weights as they stand."""
        state = self._network.state_dict().items()
        return {name: each.numpy().copy() for name, each in state if not name.startswith("critic.")}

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
