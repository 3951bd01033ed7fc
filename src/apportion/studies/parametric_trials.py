"""The experiments that the parametric paper and its talk share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.forecasts.method import Method
from apportion.forecasts.trust.rules import Gradient
from apportion.forecasts.trust.settling import settle
from apportion.studies.contenders import (
    DEFAULT,
    ERROR_RULES,
    THOUSAND,
    Play,
    Trial,
    fixed,
    frozen,
    play,
)
from apportion.studies.synthetic import ScaledSetting

SIGN_RULE = Gradient(step=0.01)
# The paper does not give the unit of loss in which its w is 0.001. Its tables use thousands.
DERIVATIVE_RULES = {
    f"derivative rule, w = {w}": Gradient(step=w / THOUSAND, form="derivative")
    for w in (0.001, 0.0001)
}
MEAN, MAXIMUM = "sign rule, interval mean", "sign rule, interval maximum"
RESIDUAL_RULES = {f"residual, {name}": method for name, method in ERROR_RULES.items()}
LEARNED = (MEAN, MAXIMUM, *DERIVATIVE_RULES, *RESIDUAL_RULES)
"""The published ways to learn trust, which the default is compared with."""


@dataclass(frozen=True)
class Comparison:
    """One of a paper's out-of-sample tables.

    Attributes:
        title: What to call it.
        setting: The sources, costs and budget.
        trust: The paper's own trust in the first source, by region, under a name for its row.
        published: The paper's mean loss in thousands, by row.
    """

    title: str
    setting: ScaledSetting
    trust: Mapping[str, tuple[float, ...]]
    published: Mapping[str, float]


def learn(setting: ScaledSetting, n_events: int, seed: int, rule: Gradient = SIGN_RULE) -> Play:
    """Run the trust update from equal trust (Algorithm 1)."""
    return play(setting, setting.panel(seed, n_events), replace(_normal(setting, seed), trust=rule))


def out_of_sample(comparison: Comparison, n_later: int, seed: int) -> Trial:
    """Learn on the setting's events, then plan ``n_later`` more with no further learning."""
    setting = comparison.setting
    later = range(setting.n_events, setting.n_events + n_later)
    panel = frozen(setting.panel(seed, later.stop), later.start)
    normal = _normal(setting, seed)
    unlearned = frozen(panel, 0)
    trial = {}
    for model, radius in (("DRO", setting.radius), ("SP", 0.0)):
        for source, trust in zip(setting.sources, np.eye(2), strict=True):
            trial[f"{source} alone, {model}"] = play(
                replace(setting, radius=radius), unlearned, fixed(normal, trust), later
            )
    for name, trust in _trusts(comparison, seed).items():
        trial[name] = play(setting, unlearned, fixed(normal, trust), later)
    for name, method in {**RESIDUAL_RULES, DEFAULT: Method()}.items():
        trial[name] = play(setting, panel, method, later)
    return trial


def seconds_to_learn(setting: ScaledSetting, n_events: int, seed: int) -> tuple[float, float]:
    """The time to plan and learn at every event: by the sign rule, and by the default."""
    default = play(setting, setting.panel(seed, n_events), Method())
    return learn(setting, n_events, seed).seconds[-1], default.seconds[-1]


def _normal(setting: ScaledSetting, seed: int) -> Method:
    return Method(fusion="normal", samples=setting.n_samples, seed=seed)


def _trusts(comparison: Comparison, seed: int) -> dict[str, Floats]:
    setting = comparison.setting
    trusts = {name: np.c_[first, 1 - np.array(first)] for name, first in comparison.trust.items()}
    trusts[MEAN], trusts[MAXIMUM] = _selected(learn(setting, setting.n_events, seed).trust)
    for name, rule in DERIVATIVE_RULES.items():
        trusts[name] = _selected(learn(setting, setting.n_events, seed, rule).trust)[0]
    return trusts


def _selected(path: Floats) -> Floats:
    """The mean and the maximum of the settled interval; the latest trust where there is none."""
    found = settle(path)
    return np.where(found.settled[:, None], [found.mean, found.maximum], path[-1])
