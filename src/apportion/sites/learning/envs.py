"""Gymnasium environments on the simulators' own kernels."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.learning.mdp import SiteMDP, make_mdp
from apportion.sites.simulator import Simulator, Singles, within
from apportion.sites.wildfire.generate import wildfire_location

Info = dict[str, Any]

_PAPER: dict[str, Callable[[int], Simulator[Any]]] = {
    "epidemic": epidemic_location,
    "wildfire": wildfire_location,
}
_WIDEST = 1e6


def register() -> None:
    """Enter both environments, single and batched, in Gymnasium's registry."""
    for kind in _PAPER:
        if (name := f"apportion/{kind.title()}-v0") not in gymnasium.registry:
            gymnasium.register(
                name,
                entry_point=f"{__name__}:SiteEnv",
                vector_entry_point=f"{__name__}:SiteVectorEnv",
                kwargs={"kind": kind},
            )


def mdp_spaces(mdp: SiteMDP) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """The observations and actions of one episode."""
    features, masks, _ = mdp.observation
    return spaces.Box(-_WIDEST, _WIDEST, features.shape[1:]), spaces.Discrete(masks.shape[1])


class SiteEnv(gymnasium.Env[Singles, np.int64]):
    """One episode of a site, a dose or a crew's move at a time. See ``register_envs``."""

    def __init__(
        self,
        kind: str,
        site: Simulator[Any] | None = None,
        units: int = 1,
        steps: int = 50,
        rollouts: int = 0,
        as_published: bool = False,
    ) -> None:
        self._mdp = make_mdp(_site(kind, site), units, 1, steps, rollouts, as_published)
        self.observation_space, self.action_space = mdp_spaces(self._mdp)

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Singles, Info]:
        super().reset(seed=seed)
        self._mdp.reset(_seed(seed, self.np_random))
        return self._mdp.observation.features[0].copy(), {"action_mask": self.action_masks()}

    def step(self, action: np.int64) -> tuple[Singles, float, bool, bool, Info]:
        actions = _checked(self._mdp, np.ravel(action))
        (reward,), (terminated,), (truncated,) = self._mdp.step(actions)
        features = self._mdp.observation.features[0].copy()
        info = {"action_mask": self.action_masks()}
        return features, float(reward), bool(terminated), bool(truncated), info

    def action_masks(self) -> Bools:
        """The allowed actions, as sb3-contrib asks for them."""
        return self._mdp.observation.masks[0].copy()


class SiteVectorEnv(VectorEnv[Singles, Ints, Any]):
    """Many episodes in each call of the kernels. One that ends is replaced in the same step."""

    def __init__(
        self,
        num_envs: int,
        kind: str,
        site: Simulator[Any] | None = None,
        units: int = 1,
        steps: int = 50,
        rollouts: int = 0,
        as_published: bool = False,
    ) -> None:
        self._mdp = make_mdp(_site(kind, site), units, num_envs, steps, rollouts, as_published)
        self.num_envs, self.metadata = num_envs, {"autoreset_mode": AutoresetMode.SAME_STEP}
        self.single_observation_space, self.single_action_space = mdp_spaces(self._mdp)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Singles, Info]:
        super().reset(seed=seed)
        self._mdp.reset(_seed(seed, self.np_random))
        return self._mdp.observation.features.copy(), self._info()

    def step(self, actions: Ints) -> tuple[Singles, Floats, Bools, Bools, Info]:
        rewards, terminated, truncated = self._mdp.step(_checked(self._mdp, actions))
        ended, last = terminated | truncated, self._mdp.observation.features
        self._mdp.restart(ended)
        info = self._info()
        if ended.any():
            info |= {"final_obs": np.full(self.num_envs, None), "_final_obs": ended}
            info |= {"final_info": {}, "_final_info": ended}
            for row in np.flatnonzero(ended):
                info["final_obs"][row] = last[row].copy()
        return self._mdp.observation.features.copy(), rewards, terminated, truncated, info

    def action_masks(self) -> Bools:
        """The allowed actions, (episodes, actions)."""
        return self._mdp.observation.masks.copy()

    def _info(self) -> Info:
        return {"action_mask": self.action_masks(), "_action_mask": np.ones(self.num_envs, bool)}


def _site(kind: str, site: Simulator[Any] | None) -> Simulator[Any]:
    if site is None:
        return _PAPER[kind](1)
    if getattr(site, "kind", None) != kind:
        raise InputError(f"this environment's site must be of the kind {kind!r}, not {site!r}")
    return site


def _seed(seed: int | None, rng: np.random.Generator) -> int:
    return int(rng.integers(2**53)) if seed is None else seed


def _checked(mdp: SiteMDP, actions: ArrayLike) -> Ints:
    chosen = within(actions, "action", 0, mdp.observation.masks.shape[1] - 1, whole=True)
    if chosen.shape != (mdp.episodes,):
        raise InputError(f"the actions have shape {chosen.shape}; give one for each environment")
    return chosen.astype(np.intp)
