"""The trust rules, as plain settings.

The first three move trust by each source's latest error (Guo, Jiang and Shen, Algorithms 1 to 3).
Their ``_moved`` takes and gives (n_rows, n_sources) logarithms of trust, which would underflow as
probabilities. An error of NaN marks a source that was asleep, and its trust is not read.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from apportion.core.arrays import Bools, Floats, divide, number
from apportion.core.errors import InputError
from apportion.core.options import defaults
from apportion.core.text import choose
from apportion.forecasts.round import among, softmax
from apportion.forecasts.trust.options import RuleFlags

_DEFAULT = defaults(RuleFlags)


def logarithm(trust: Floats) -> Floats:
    """The logarithm, with no warning for a trust of zero."""
    return np.log(trust, out=np.full(trust.shape, -np.inf), where=trust > 0)


@dataclass(frozen=True)
class MinMax:
    """The source with the least error gains ``step`` from the one with the most.

    Trust never falls below 0. Sources that tie share the gain or the loss.
    """

    step: float = _DEFAULT["step"]

    def __post_init__(self) -> None:
        number(self.step, "step", 0, 1)

    def _moved(self, logs: Floats, errors: Floats) -> Floats:
        trust = np.exp(logs)
        best = errors == np.fmin.reduce(errors, axis=1, keepdims=True)
        worst = (errors == np.fmax.reduce(errors, axis=1, keepdims=True)) & ~best
        lost = np.minimum(trust, self.step * among(np.ones_like(trust), worst))
        gained = lost.sum(axis=1, keepdims=True) * among(np.ones_like(trust), best)
        return logarithm(trust - lost + gained)


@dataclass(frozen=True)
class Exponential:
    """Multiply trust by ``exp(−rate · error)``. The rate is per unit of demand."""

    rate: float = _DEFAULT["rate"]

    def __post_init__(self) -> None:
        number(self.rate, "rate", 0)

    def _moved(self, logs: Floats, errors: Floats) -> Floats:
        return logs - self.rate * errors


@dataclass(frozen=True)
class VariableShare:
    """An exponential step; then each source hands ``1 − (1 − share)^error`` to the others.

    A source that was poor for a long time can therefore recover (Herbster and Warmuth, 1998).
    """

    rate: float = _DEFAULT["rate"]
    share: float = _DEFAULT["share"]

    def __post_init__(self) -> None:
        number(self.rate, "rate", 0)
        number(self.share, "share", 0, 1)

    def _moved(self, logs: Floats, errors: Floats) -> Floats:
        awake = ~np.isnan(errors)
        trust = softmax(logs - self.rate * errors, awake)
        others = awake.sum(axis=1, keepdims=True) - 1.0
        kept = trust * (1 - self.share) ** np.where(awake & (others > 0), errors, 0.0)
        given = trust - kept
        return logarithm(kept + divide(given.sum(axis=1, keepdims=True) - given, others))


@dataclass(frozen=True)
class Gradient:
    """Plan again with each trust nudged up and down, and step against the change in loss.

    Attributes:
        step: In the sign form, the step up. In the derivative form, the paper's w, which
            multiplies the derivative of the loss and so depends on its units.
        step_down: The sign form's step down; by default the same as up.
        form: "sign" (the 2023 talk) or "derivative" (Guo et al. 2024, Algorithm 1).
        nudge: How far trust is moved each way to measure the change.
    """

    step: float = _DEFAULT["step"]
    step_down: float | None = None
    form: str = _DEFAULT["form"]
    nudge: float = 0.01

    def __post_init__(self) -> None:
        number(self.step, "step", 0)
        number(self.nudge, "nudge", 1e-9, 1)
        forms = ("sign", "derivative")
        object.__setattr__(self, "form", forms[choose(self.form, forms, "form")])
        if self.step_down is not None:
            number(self.step_down, "step_down", 0)
            if self.form != "sign":
                raise InputError("step_down belongs to the sign form of the gradient rule")


@dataclass(frozen=True)
class Pooled:
    """One trust for all regions, from each source's recent loss relative to its peers'."""


@dataclass(frozen=True)
class Fixed:
    """Keep the starting trust, which is equal unless one is given."""


OwnRule = Callable[[Floats, Floats], Floats]
"""A user's rule: from (trust, absolute errors) of the sources awake in a region, to new trust."""

TrustRule = MinMax | Exponential | VariableShare | Gradient | Pooled | Fixed | OwnRule

RULES: dict[str, TrustRule] = {
    "pooled": Pooled(),
    "equal": Fixed(),
    "min-max": MinMax(),
    "exponential": Exponential(),
    "variable-share": VariableShare(),
    "gradient": Gradient(),
}


def find_rule(rule: str | TrustRule) -> TrustRule:
    """Look a rule up by name, or check one that is given as an object."""
    if isinstance(rule, str):
        return list(RULES.values())[choose(rule, list(RULES), "trust rule")]
    if isinstance(rule, type):
        raise InputError(f"the trust rule is a class; pass an instance, as in {rule.__name__}()")
    if callable(rule) or isinstance(rule, tuple(map(type, RULES.values()))):
        return rule
    raise InputError(f"a trust rule is a name, a rule object or a function, not {rule!r}")


Replan = Callable[[Floats], tuple[Floats, bool]]
"""From (n_regions, n_sources) trust, to each region's realised loss under the plan made with it,
and whether each region's amount was settled by that region's trust alone."""


def descend(rule: Gradient, trust: Floats, awake: Bools, replan: Replan) -> Floats:
    """Step (n_rows, n_sources) trust, which sums to 1 over those awake. One row is shared."""
    contested = awake & (awake.sum(axis=1, keepdims=True) > 1)
    # Of two sources the first is stepped, and the second holds the rest, as in the papers.
    pair = awake.sum(axis=1, keepdims=True) == 2
    second = pair & awake & (awake.cumsum(axis=1) == 2)
    slopes = np.zeros_like(trust)
    for source in np.flatnonzero((contested & ~second).any(axis=0)):
        rows = (contested & ~second)[:, source]
        slopes[:, source] = _slopes(trust, awake, rows, int(source), rule.nudge, replan)
    if rule.form == "sign":
        down = rule.step if rule.step_down is None else rule.step_down
        steps = rule.step * (slopes < 0) - down * (slopes > 0)
    else:
        steps = -rule.step * slopes
    moved = np.clip(trust + steps, 0.0, 1.0)
    return among(np.where(second, 1 - (moved * ~second).sum(axis=1, keepdims=True), moved), awake)


def _slopes(
    trust: Floats, awake: Bools, rows: Bools, source: int, nudge: float, replan: Replan
) -> Floats:
    """The slope of the total loss in one source's trust, in each of the marked rows."""
    others = awake & (np.arange(trust.shape[1]) != source)
    ends = np.clip(trust[:, source] + np.array([[nudge], [-nudge]]), 0.0, 1.0)
    nudged = among(trust, others) * (1 - ends[..., None])
    nudged[..., source] = ends

    def losses(chosen: Bools) -> tuple[Floats, Floats, bool]:
        (up, free), (down, also) = (replan(np.where(chosen[:, None], end, trust)) for end in nudged)
        return up, down, free and also

    # When no budget couples the regions, one pair of plans measures them all.
    up, down, apart = losses(rows)
    if len(trust) == 1:
        up, down = up.sum(keepdims=True), down.sum(keepdims=True)
    elif not apart:
        up, down = np.zeros((2, len(trust)))
        for row in np.flatnonzero(rows):
            up[row], down[row] = (loss.sum() for loss in losses(np.arange(len(trust)) == row)[:2])
    change = np.where(rows & (np.abs(up - down) > 1e-9 * (up + down)), up - down, 0.0)
    return divide(change, ends[0] - ends[1])


def with_rule(options: Mapping[str, object], flags: RuleFlags) -> dict[str, Any]:
    """The keywords, with a rule's own flags folded into the rule."""
    if not flags:
        return dict(options)
    name = str(options.get("trust", "auto"))
    rule: Any = RULES.get(name.lower(), RULES["equal"])
    if strays := sorted(flags.keys() - {item.name for item in fields(rule)}):
        raise InputError(f"--{strays[0].replace('_', '-')} does not apply to --trust {name}")
    return {**options, "trust": replace(rule, **flags)}
