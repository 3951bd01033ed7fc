"""Play a method through a synthetic setting, and compare methods over trials."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats
from apportion.core.intervals import standard_error
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fuse_events
from apportion.forecasts.trust.rules import Exponential, MinMax, VariableShare
from apportion.robust.allocation import optimise
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.problem import Terms
from apportion.studies.options import StudyOptions
from apportion.studies.synthetic import Setting

THOUSAND = 1000.0
DEFAULT = "default (auto)"
ERROR_RULES = {
    "min-max": Method(fusion="residual", trust=MinMax(step=0.01)),
    "exponential": Method(fusion="residual", trust=Exponential(rate=0.5)),
    "variable-share": Method(fusion="residual", trust=VariableShare(rate=0.5, share=0.01)),
}


@dataclass(frozen=True, eq=False)
class Play:
    """One method's record, with a row for each event that was planned.

    Attributes:
        losses: The realised loss, in thousands.
        objectives: The worst expected loss that the plan foresaw, in thousands.
        trust: (n_events, n_regions, n_sources) the trust that the plan was made with.
        seconds: The time from the start to the end of each event.
    """

    losses: Floats
    objectives: Floats
    trust: Floats
    seconds: Floats


Trial = Mapping[str, Play]
"""Each method's record on one panel."""


def play(setting: Setting, panel: Panel, method: Method, events: range | None = None) -> Play:
    """Plan the events, by default all, each with what was known before it."""
    terms = Terms.checked(
        setting.n_regions,
        under=setting.under,
        over=setting.over,
        budget=setting.budget,
        radius=setting.radius,
    )
    rows, started = [], time.perf_counter()
    for fused in fuse_events(panel, method, events=events, terms=terms):
        best = optimise(EmpiricalCDF.of(fused.scenarios), terms)
        loss = terms.loss(best.amounts, panel.actuals[fused.event]).sum()
        elapsed = time.perf_counter() - started
        rows.append((loss / THOUSAND, best.objective / THOUSAND, fused.trust, elapsed))
    return Play(*map(np.array, zip(*rows, strict=True)))


def frozen(panel: Panel, n_events: int) -> Panel:
    """Hide the actuals after the first ``n_events`` from learning, but not from scoring."""
    reported = panel.actuals.copy()
    reported[n_events:] = np.nan
    return replace(panel, reported=reported)


def fixed(method: Method, trust: ArrayLike) -> Method:
    """The same fusion, with a trust that never changes."""
    return replace(method, trust="equal", start=trust)


def mean_losses(trials: Sequence[Trial], events: slice = slice(None)) -> dict[str, Floats]:
    """Each method's mean loss over these rows of its record, with an entry for each trial."""
    return {
        name: np.array([trial[name].losses[events].mean() for trial in trials])
        for name in trials[0]
    }


def loss_frame(losses: Mapping[str, Floats]) -> pl.DataFrame:
    """The mean over trials of each method's loss, and its standard error."""
    return pl.DataFrame(
        {
            "method": list(losses),
            "loss": [values.mean() for values in losses.values()],
            "standard_error": [standard_error(values) for values in losses.values()],
        }
    ).with_columns(pl.exclude("method").round(3))


def best_of(losses: Mapping[str, Floats], names: Sequence[str]) -> str:
    """The one of these methods with the least mean loss."""
    return min(names, key=lambda name: losses[name].mean())


def trial_seeds(options: StudyOptions, *, quick: int, full: int) -> range:
    """One seed for each trial."""
    return range(options.seed, options.seed + (quick if options.quick else full))
