"""The two ways in which a network learns: imitating the default policy, and masked PPO."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import Logger

from apportion.core.errors import InputError
from apportion.sites.learning.networks import ActorCritic, Network
from apportion.sites.learning.policy import LearnedPolicy, Weights, weight_shapes
from apportion.sites.learning.pool import TaskPool
from apportion.sites.learning.tasks import Task

_RATE, _IMITATION_RATE = 3e-3, 1e-2
_ROUND = 8  # Actions in each episode between two updates.
_ADAM = ("step", "exp_avg", "exp_avg_sq")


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

    An action's reward already holds its effect on the rest of the episode (see ``Task``), so PPO's
    discount is 0. Adding later rewards gives no better a policy, only a noisier gradient.
    """

    def __init__(self, tasks: Sequence[Task], scales: Sequence[float], seed: int) -> None:
        self._pool, self._kind, self._rate = TaskPool(tasks, scales), tasks[0].site.kind, _RATE
        torch.manual_seed(seed)
        self._network = Network(self._kind, tasks[0].seen.features.shape[1:])
        self._copier = torch.optim.Adam(self._network.parameters(), _IMITATION_RATE)
        self._ppo = MaskablePPO(
            ActorCritic,
            self._pool,
            learning_rate=lambda _: self._rate,
            n_steps=_ROUND,
            batch_size=_ROUND * self._pool.num_envs // 2,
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
        features, masks, advice = map(torch.as_tensor, self._pool.observe())
        logits = self._network.forward_actor(features).masked_fill(~masks, -1e9)
        self._copier.zero_grad()
        torch.nn.functional.cross_entropy(logits, advice.softmax(dim=1)).backward()
        self._copier.step()
        for task in self._pool.tasks:
            task.play(task.seen.advice.argmax(axis=1))

    @_one_thread()
    def improve(self, share_left: float, go_on: Callable[[], bool]) -> int:
        """Play one round and update by PPO, more gently near the end; count the actions used.

        The round is dropped as soon as ``go_on`` is false.
        """
        self._rate = _RATE * max(share_left, 0.05)
        actions, callback = _ROUND * self._pool.num_envs, ConvertCallback(lambda *_: go_on())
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
