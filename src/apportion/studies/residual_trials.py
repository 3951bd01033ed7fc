"""The experiments that the residual and dominance studies share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from apportion.core.arrays import Floats
from apportion.forecasts.levels import MEDIAN
from apportion.forecasts.method import Method
from apportion.pages import style
from apportion.pages.content import Chart
from apportion.studies import charts
from apportion.studies.contenders import DEFAULT, ERROR_RULES, Play, Trial, fixed, frozen, play
from apportion.studies.synthetic import FORECAST_RANGE, BySource, NoisySetting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUR_NUMBERS = (
    'This follows the experiments of Guo, Jiang and Shen, "Optimization with Multi-sourced '
    'Reference Information and Unknown Trust". The text available to us lacks its numbers, so '
    "every parameter of the synthetic data is our choice, and only its findings can be compared."
)
QUICK_STEP = 5
"""A quick run learns from every event, but plans only one in this many."""


def methods(setting: NoisySetting) -> dict[str, Method]:
    """The paper's three rules, each source alone with its own past errors, and the default."""
    alone = {
        f"{source} alone": fixed(Method(fusion="residual"), trust)
        for source, trust in zip(setting.sources, np.eye(len(setting.sources)), strict=True)
    }
    return {**ERROR_RULES, **alone, DEFAULT: Method()}


def scored_events(setting: NoisySetting, step: int = 1) -> range:
    """Every ``step``-th event back from the last. The first has no past error to plan with."""
    return range(setting.n_events - 1, 0, -step)[::-1]


def in_sample(setting: NoisySetting, step: int, seed: int) -> Trial:
    """Learn from every event, and plan the ``scored_events``."""
    panel, events = setting.panel(seed), scored_events(setting, step)
    return {name: play(setting, panel, method, events) for name, method in methods(setting).items()}


def out_of_sample(setting: NoisySetting, n_later: int, seed: int) -> Trial:
    """Learn on the setting's events, then plan ``n_later`` more with no further learning."""
    later = range(setting.n_events, setting.n_events + n_later)
    panel = frozen(setting.panel(seed, later.stop), later.start)
    return {name: play(setting, panel, method, later) for name, method in methods(setting).items()}


def forecast_errors(setting: NoisySetting, seed: int, n_events: int | None = None) -> Floats:
    """(n_events, n_regions, n_sources) forecasts less actuals."""
    panel = setting.panel(seed, n_events)
    return panel.quantiles[:, MEDIAN].reshape(*panel.actuals.shape, -1) - panel.actuals[..., None]


def recovery(setting: NoisySetting, record: Play, events: range) -> Floats:
    """(n_regions,) events from the shift until the new best source has over half of the trust."""
    shift = setting.shift
    assert shift is not None
    best = np.hypot(shift.bias, shift.spread).argmin(axis=0)
    since = np.subtract.outer(events, shift.at)
    trusted = record.trust[:, np.arange(setting.n_regions), best] > 0.5
    return np.where(trusted & (since >= 0), since, np.inf).min(axis=0)


def error_chart(setting: NoisySetting, seed: int) -> Chart:
    """The distribution of each source's errors, by region."""

    def draw(figure: "Figure") -> None:
        errors = forecast_errors(setting, seed, 10_000)
        edges = np.linspace(-12, 16, 57)
        grid = charts.region_panels(figure, setting.n_regions, "forecast less actual", "density")
        for region, axes in enumerate(grid):
            for source, values in zip(setting.sources, errors[:, region].T, strict=True):
                density = np.histogram(values, edges, density=True)[0]
                axes.plot((edges[1:] + edges[:-1]) / 2, density, label=source)
        style.legend(figure)

    return Chart("The sources' errors", draw, "From 10,000 synthetic events.", (7.5, 4.0))


def describe(settings: Mapping[str, NoisySetting], seeds: range) -> dict[str, object]:
    """The first setting in full, and how each of the others differs, for a page."""
    (_, first), *others = settings.items()
    usual = _parameters(first, seeds)
    described: dict[str, object] = {
        "all the parameters below": "our choice",
        **usual,
        "demand": "uniform on 10 to 20",
        "normal forecasts are truncated to": "{:g} to {:g}".format(*FORECAST_RANGE),
        **{name: str(method.trust) for name, method in ERROR_RULES.items()},
    }
    for name, setting in others:
        changed = _parameters(setting, seeds).items()
        described |= {f"{name}: {key}": value for key, value in changed if value != usual.get(key)}
    return described


def _parameters(setting: NoisySetting, seeds: range) -> dict[str, object]:
    def written(rows: BySource) -> dict[str, str]:
        by_region = (" ".join(f"{value:g}" for value in row) for row in rows)
        return dict(zip(setting.sources, by_region, strict=True))

    found = setting.describe(seeds)
    found |= {"bias by region": written(setting.bias), "spread by region": written(setting.spread)}
    if setting.lognormal:
        found["sources"] = [setting.sources[index] for index in setting.lognormal]
    if shift := setting.shift:
        found |= {
            "at": shift.at,
            "new bias": written(shift.bias),
            "new spread": written(shift.spread),
        }
    return found
