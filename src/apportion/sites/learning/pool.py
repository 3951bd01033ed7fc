"""Several tasks as the one vector environment that Stable-Baselines3 trains on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from apportion.core.arrays import Bools, Floats, Ints
from apportion.sites.learning.envs import task_spaces
from apportion.sites.learning.layers import Singles
from apportion.sites.learning.tasks import Observation, Task


class TaskPool(VecEnv):
    """Tasks with different amounts of resource. Each one's rewards are divided by its scale."""

    render_mode = None

    def __init__(self, tasks: Sequence[Task], scales: Sequence[float]) -> None:
        self.tasks, self.scales = tasks, scales
        super().__init__(sum(task.episodes for task in tasks), *task_spaces(tasks[0]))

    def observe(self) -> Observation:
        """What all the episodes show."""
        return Observation(*map(np.concatenate, zip(*(t.seen for t in self.tasks), strict=True)))

    def reset(self) -> Singles:
        return self.observe().features

    def step_async(self, actions: Ints) -> None:
        self._actions = np.split(actions.astype(np.intp), len(self.tasks))

    def step_wait(self) -> tuple[Singles, Floats, Bools, list[dict[str, Any]]]:
        rewards, ended = [], []
        for task, scale, actions in zip(self.tasks, self.scales, self._actions, strict=True):
            reward, over, late = task.step(actions)
            task.restart(over | late)
            rewards.append(reward / scale)
            ended.append(over | late)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        return self.observe().features, np.concatenate(rewards), np.concatenate(ended), infos

    def action_masks(self) -> Bools:
        """The allowed actions, (episodes, actions)."""
        return np.concatenate([task.seen.masks for task in self.tasks])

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
