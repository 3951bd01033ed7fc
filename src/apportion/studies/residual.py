"""The allocation experiments of Guo, Jiang and Shen (section 5.1), on numbers of our choosing.

The dominance study runs the same trials.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.parallel import fan_out
from apportion.forecasts.levels import MEDIAN
from apportion.forecasts.method import Method
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.studies import synthetic
from apportion.studies.fusion import (
    DEFAULT,
    ERROR_RULES,
    LOSS_LABEL,
    MethodRecord,
    Trial,
    best_of,
    draw_band,
    evaluate,
    fixed,
    frozen,
    loss_chart,
    loss_frame,
    mean_losses,
    region_panels,
    trial_seeds,
    trust_chart,
)
from apportion.studies.options import StudyOptions
from apportion.studies.synthetic import BASELINE, FORECAST_RANGE, SHIFTING, BySource, NoisySetting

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
    return {
        name: evaluate(setting, panel, method, events) for name, method in methods(setting).items()
    }


def out_of_sample(setting: NoisySetting, n_later: int, seed: int) -> Trial:
    """Learn on the setting's events, then plan ``n_later`` more with no further learning."""
    later = range(setting.n_events, setting.n_events + n_later)
    panel = frozen(setting.panel(seed, later.stop), later.start)
    return {
        name: evaluate(setting, panel, method, later) for name, method in methods(setting).items()
    }


def forecast_errors(setting: NoisySetting, seed: int, n_events: int | None = None) -> Floats:
    """(n_events, n_regions, n_sources) forecasts less actuals."""
    panel = setting.panel(seed, n_events)
    return panel.quantiles[:, MEDIAN].reshape(*panel.actuals.shape, -1) - panel.actuals[..., None]


def recovery(setting: NoisySetting, record: MethodRecord, events: range) -> Floats:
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
        grid = region_panels(figure, setting.n_regions, "forecast less actual", "density")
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


_SETTINGS = {
    "baseline": BASELINE,
    "tight budget": synthetic.TIGHT,
    "lognormal errors": synthetic.LOGNORMAL,
    "shifting errors": SHIFTING,
    "steady but biased": synthetic.STEADY_BIASED,
}
_LEARNERS = (*ERROR_RULES, DEFAULT)
_LATER_EVENTS = 40
_OVERVIEW_NOTE = "The ratio is the default's loss over that of the best of the three rules."


def run(options: StudyOptions) -> Page:
    """Compare the three rules, single sources and the default on each setting."""
    seeds, step = trial_seeds(options, quick=2, full=20), QUICK_STEP if options.quick else 1
    spread = partial(fan_out, items=seeds, executor=options.executor)
    trials = {
        name: spread(partial(in_sample, setting, step), description=name.capitalize())
        for name, setting in _SETTINGS.items()
    }
    later = spread(partial(out_of_sample, BASELINE, _LATER_EVENTS), description="Out of sample")
    events = scored_events(BASELINE, step)
    overview = _overview({**trials, "baseline, out of sample": later})
    sections = [
        Section("All the settings", [Table("Mean loss, in thousands", overview, _OVERVIEW_NOTE)]),
        _baseline(trials["baseline"], later, events, options.seed),
        _varying_events(trials["baseline"], events),
        _variation("tight budget", trials, "The budget is about the mean of total demand."),
        _variation(
            "lognormal errors",
            trials,
            "The first two sources' forecasts are lognormal, with the same mean and spread.",
            error_chart(synthetic.LOGNORMAL, options.seed),
        ),
        _shifting(trials, events),
        _variation(
            "steady but biased",
            trials,
            "This setting is not in the paper. Its rules rank sources by their raw errors, while "
            "its scenarios take the bias out, so they pass over a biased but steady source.",
        ),
    ]
    settings = describe(_SETTINGS, seeds) | {"events planned": f"{len(events)} in each trial"}
    return Page("Residual fusion", _lead(overview), sections, settings=settings)


def _overview(trials: Mapping[str, Sequence[Trial]]) -> pl.DataFrame:
    rows = []
    for name, runs in trials.items():
        losses = mean_losses(runs)
        mean = {method: float(values.mean()) for method, values in losses.items()}
        rows.append(
            {
                "setting": name,
                "best source alone": min(v for m, v in mean.items() if m not in _LEARNERS),
                **{method: mean[method] for method in _LEARNERS},
                "ratio": mean[DEFAULT] / mean[best_of(losses, list(ERROR_RULES))],
            }
        )
    return pl.DataFrame(rows).with_columns(pl.exclude("setting").round(2))


def _lead(overview: pl.DataFrame) -> list[str]:
    fused_wins = overview.filter(pl.min_horizontal(*ERROR_RULES) < pl.col("best source alone"))
    return [
        OUR_NUMBERS,
        f"The paper finds that learned trust beats any one source. The best of its rules does so "
        f"in {fused_wins.height} of the {overview.height} comparisons here. The default's loss is "
        f"from {min(overview['ratio']):.2f} to {max(overview['ratio']):.2f} times that rule's.",
    ]


def _results(title: str, trials: Sequence[Trial]) -> Table:
    frame = loss_frame(mean_losses(trials)).with_columns(
        objective=np.mean([[r.objectives.mean() for r in t.values()] for t in trials], axis=0),
        seconds=np.mean([[r.seconds[-1] for r in t.values()] for t in trials], axis=0).round(2),
    )
    note = "The loss is what happened and the objective what the plan foresaw, both in thousands."
    return Table(title, frame, note)


def _baseline(trials: Sequence[Trial], later: Sequence[Trial], events: range, seed: int) -> Section:
    blocks: list[str | Table | Chart] = [
        "No source is the best in every region. Each event is planned with the errors and the "
        "trust of the events before it.",
        error_chart(BASELINE, seed),
        _results("While learning", trials),
        _results(f"Out of sample: {_LATER_EVENTS} more events, with no further learning", later),
    ]
    for name in _LEARNERS:
        blocks.append(trust_chart(f"Trust: {name}", trials, name, BASELINE.sources, events))
    return Section("Baseline", blocks)


def _varying_events(trials: Sequence[Trial], events: range) -> Section:
    counts = [BASELINE.n_events * eighths // 8 for eighths in (1, 2, 4, 6, 8)]
    rows = []
    for count in counts:
        losses = mean_losses(trials, slice(sum(event < count for event in events)))
        rows.append({"events": count, **{name: losses[name].mean() for name in _LEARNERS}})
    caption = (
        "The mean of the losses so far, with a band of one standard deviation over the trials."
    )
    return Section(
        "Varying the number of events",
        [
            Table("Mean loss over the first events, in thousands", pl.DataFrame(rows)),
            Chart("Loss as events accumulate", partial(_draw_running, trials, events), caption),
        ],
    )


def _draw_running(trials: Sequence[Trial], events: range, figure: "Figure") -> None:
    axes, first = figure.subplots(), len(events) // 20
    for name in _LEARNERS:
        losses = np.array([trial[name].losses for trial in trials])
        running = losses.cumsum(axis=1) / np.arange(1, len(events) + 1)
        draw_band(axes, running[:, first:], name, events[first:])
    axes.set(xlabel="events", ylabel=LOSS_LABEL)
    style.legend(figure)


def _variation(
    name: str, trials: Mapping[str, Sequence[Trial]], text: str, *more: Table | Chart
) -> Section:
    chart = loss_chart("", mean_losses(trials[name]), {})
    return Section(name.capitalize(), [text, _results("", trials[name]), chart, *more])


def _shifting(trials: Mapping[str, Sequence[Trial]], events: range) -> Section:
    assert SHIFTING.shift is not None
    runs, at = trials["shifting errors"], SHIFTING.shift.at
    waits = {
        name: np.median([recovery(SHIFTING, run[name], events) for run in runs], axis=0)
        for name in _LEARNERS
    }
    frame = pl.DataFrame({"region": range(1, len(at) + 1), "shift at": at, **waits})
    note = "Medians over the trials; inf means that it had not happened by the last event."
    return _variation(
        "shifting errors",
        trials,
        "Part of the way through, the best source of each region trades places with another.",
        Table("Events until the new best source has over half of the trust", frame, note),
        *(trust_chart(f"Trust: {n}", runs, n, SHIFTING.sources, events, at) for n in _LEARNERS),
    )
