"""The experiments of Guo, Zhou, Jiang, Yang and Shen (CDC 2024), beside its Tables I to V.

``parametric_talk`` runs the same experiments on the numbers of the authors' talk.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.parallel import fan_out
from apportion.core.text import format_number
from apportion.forecasts.method import Method
from apportion.forecasts.trust.rules import Gradient
from apportion.forecasts.trust.settling import settle
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.studies.fusion import (
    DEFAULT,
    ERROR_RULES,
    THOUSAND,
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
)
from apportion.studies.options import StudyOptions
from apportion.studies.synthetic import CDC, CDC_TIGHT, ScaledSetting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The paper does not give the unit of loss in which its w is 0.001. Its tables use thousands.
ALGORITHM_1, SMALLER_STEP = "Algorithm 1, w = 0.001", "Algorithm 1, w = 0.0001"
SIGN = "sign rule"
RULES = {
    ALGORITHM_1: Gradient(step=0.001 / THOUSAND, form="derivative"),
    SMALLER_STEP: Gradient(step=0.0001 / THOUSAND, form="derivative"),
    SIGN: Gradient(step=0.01),
}
MEAN, MAXIMUM = f"{SIGN}, interval mean", f"{SIGN}, interval maximum"
RESIDUAL_RULES = {f"residual, {name}": method for name, method in ERROR_RULES.items()}
LEARNED = (ALGORITHM_1, SMALLER_STEP, MEAN, MAXIMUM, *RESIDUAL_RULES)
"""The published ways to learn trust, which the default is compared with."""


@dataclass(frozen=True)
class LossTable:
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


def learn(setting: ScaledSetting, n_events: int, rule: str, seed: int) -> MethodRecord:
    """Run one of ``RULES`` from equal trust."""
    return evaluate(
        setting, setting.panel(seed, n_events), replace(_normal(setting, seed), trust=RULES[rule])
    )


def out_of_sample(loss_table: LossTable, n_later: int, seed: int) -> Trial:
    """Learn on the setting's events, then plan ``n_later`` more with no further learning."""
    setting = loss_table.setting
    later = range(setting.n_events, setting.n_events + n_later)
    panel = frozen(setting.panel(seed, later.stop), later.start)
    normal = _normal(setting, seed)
    unlearned = frozen(panel, 0)
    trial = {}
    for model, radius in (("DRO", setting.radius), ("SP", 0.0)):
        for source, trust in zip(setting.sources, np.eye(2), strict=True):
            trial[f"{source} alone, {model}"] = evaluate(
                replace(setting, radius=radius), unlearned, fixed(normal, trust), later
            )
    for name, trust in _trusts(loss_table, seed).items():
        trial[name] = evaluate(setting, unlearned, fixed(normal, trust), later)
    for name, method in {**RESIDUAL_RULES, DEFAULT: Method()}.items():
        trial[name] = evaluate(setting, panel, method, later)
    return trial


def _normal(setting: ScaledSetting, seed: int) -> Method:
    return Method(fusion="normal", samples=setting.n_samples, seed=seed)


def _trusts(loss_table: LossTable, seed: int) -> dict[str, Floats]:
    setting = loss_table.setting
    trusts = {name: np.c_[first, 1 - np.array(first)] for name, first in loss_table.trust.items()}
    for rule in RULES:
        mean, maximum = _selected(learn(setting, setting.n_events, rule, seed).trust)
        trusts |= {MEAN: mean, MAXIMUM: maximum} if rule == SIGN else {rule: mean}
    return trusts


def _selected(path: Floats) -> Floats:
    """The mean and the maximum of the settled interval; the latest trust where there is none."""
    found = settle(path)
    return np.where(found.settled[:, None], [found.mean, found.maximum], path[-1])


_TIMED_EVENTS = 200
_LATER_EVENTS, _QUICK_LATER_EVENTS = 100, 30


@dataclass(frozen=True)
class PublishedTrust:
    """What a paper reports of one run of the trust update; None where it gives nothing.

    Attributes:
        intervals: Each region's range of trust in the first source, or None if it never settled.
        loss: The mean loss within them, in thousands.
        seconds: The time that the run took.
    """

    intervals: tuple[tuple[float, float], ...] | None
    loss: float | None = None
    seconds: float | None = None


@dataclass(frozen=True)
class Paper:
    """A paper's experiments and results.

    Attributes:
        title: The page's title.
        source: A sentence that cites the paper and describes its setting.
        loss_tables: Its out-of-sample tables, the baseline first.
        rules: The trust rules to follow event by event, its own first.
        learning: Its trust updates, by the number of events.
        seconds: Its time for 200 events, by the number of regions.
        remarks: What a reader needs in order to compare the out-of-sample figures.
    """

    title: str
    source: str
    loss_tables: Sequence[LossTable]
    rules: Sequence[str]
    learning: Mapping[int, PublishedTrust]
    seconds: Mapping[int, float]
    remarks: Sequence[str]


def study_page(paper: Paper, options: StudyOptions) -> Page:
    """Run every experiment of the paper."""
    setting, seeds = paper.loss_tables[0].setting, trial_seeds(options, quick=2, full=20)
    n_later = _QUICK_LATER_EVENTS if options.quick else _LATER_EVENTS
    spread = partial(fan_out, items=seeds, executor=options.executor)
    runs = {
        rule: spread(partial(learn, setting, max(paper.learning), rule), description=rule)
        for rule in paper.rules
    }
    losses = [
        mean_losses(spread(partial(out_of_sample, each, n_later), description=each.title))
        for each in paper.loss_tables
    ]
    times = _time_frame(paper, options)
    sections = [
        _learning_section(paper, runs),
        _out_of_sample_section(paper, losses, n_later),
        Section("Varying the number of regions", [_time_table(times)]),
    ]
    best = best_of(losses[0], LEARNED)
    alone = best_of(losses[0], [f"{source} alone, DRO" for source in setting.sources])
    mean = {name: format_number(round(values.mean(), 3), 3) for name, values in losses[0].items()}
    regions, _, ours, _, theirs = times.filter(rule=paper.rules[0]).row(-1)
    own = MEAN if paper.rules[0] == SIGN else paper.rules[0]
    lead = [
        paper.source,
        f"Out of sample, the mean loss in thousands is {mean[alone]} with the better source alone "
        f"and {mean[own]} with the trust that the paper's own rule learns ({own}). The best "
        f"published rule ({best}) loses {mean[best]}, and the default {mean[DEFAULT]}.",
        f"Learning trust for {regions} regions over {_TIMED_EVENTS} events took "
        f"{format_number(ours, 2)} s here, and {format_number(theirs)} s in the paper.",
    ]
    figures = {
        "Loss, better source alone": mean[alone],
        "Loss, best published rule": mean[best],
        "Loss, default": mean[DEFAULT],
    }
    return Page(paper.title, lead, sections, figures, _settings(setting, seeds))


def _learning_section(paper: Paper, runs: Mapping[str, Sequence[MethodRecord]]) -> Section:
    setting = paper.loss_tables[0].setting
    caption = (
        "A line is the mean over the trials, and its band one standard deviation. Where trust "
        "settles, it leans a little towards the source that runs low, since each plan adds a "
        "margin of its own."
    )
    paths = {rule: np.array([run.trust[..., 0] for run in each]) for rule, each in runs.items()}
    intervals, costs = [], []
    for (rule, each), (n_events, published) in product(runs.items(), paper.learning.items()):
        rows, loss = _settled(each, n_events, published)
        intervals += [(rule, *row) for row in rows]
        later = float(np.mean([run.losses[n_events // 2 : n_events] for run in each]))
        seconds = round(float(np.median([run.seconds[n_events - 1] for run in each])), 3)
        costs.append((rule, n_events, loss, later, published.loss, seconds, published.seconds))
    names = ["rule", "events", "region", "trials_settled", "interval", "mean", "paper_interval"]
    note = (
        f"Trust in the {setting.sources[0]}, averaged over the trials in which it settled. The "
        f"paper's baseline has {setting.n_events} events."
    )
    cost_names = ["rule", "events", "loss", "later_loss", "paper_loss", "seconds", "paper_seconds"]
    cost_note = (
        "The loss is the mean in thousands once trust has settled in every region. The later loss "
        "is the mean over the second half of the events, settled or not."
    )
    table = partial(pl.DataFrame, orient="row", infer_schema_length=None)
    blocks: list[str | Table | Chart] = [
        "Algorithm 1 of the conference paper moves trust by w times the slope of the loss. The "
        "paper gives w = 0.001 but no unit of loss: we take thousands, as its tables do, and the "
        "smaller w is our choice. The sign rule, from the talk, moves trust by a fixed step.",
        Chart(
            f"Trust in the {setting.sources[0]}",
            partial(_draw_learning, paper, paths),
            caption,
            (7.5, 3.1),
        ),
        Table("Where trust settles", table(intervals, names), note),
        Table("Loss and time", table(costs, cost_names), cost_note),
    ]
    return Section("Learning trust, with a varying number of events", blocks)


def _settled(
    runs: Sequence[MethodRecord], n_events: int, published: PublishedTrust
) -> tuple[list[tuple[object, ...]], float | None]:
    """A row for each region after the first ``n_events``, and the loss within the intervals."""
    found = [settle(run.trust[:n_events]) for run in runs]
    rows: list[tuple[object, ...]] = []
    for region in range(runs[0].trust.shape[1]):
        ends = [(f.low, f.high, f.mean) for f in found if f.settled[region]]
        ours = np.array(ends)[:, :, region, 0].mean(axis=0).round(3).tolist() if ends else None
        theirs = published.intervals[region] if published.intervals else None
        rows.append(
            (n_events, region + 1, len(ends), _interval(ours), ours and ours[2], _interval(theirs))
        )
    losses = [
        run.losses[f.start.max() : n_events].mean()
        for run, f in zip(runs, found, strict=True)
        if f.settled.all()
    ]
    return rows, float(np.mean(losses)) if losses else None


def _interval(ends: Sequence[float] | None) -> str:
    return f"{ends[0]:.2f} to {ends[1]:.2f}" if ends else "not settled"


def _draw_learning(paper: Paper, paths: Mapping[str, Floats], figure: "Figure") -> None:
    setting = paper.loss_tables[0].setting
    intervals = paper.learning[setting.n_events].intervals or ()
    grid = region_panels(figure, setting.n_regions, "event", "trust")
    for region, (axes, (low, high)) in enumerate(zip(grid, intervals, strict=True)):
        for rule, trust in paths.items():
            draw_band(axes, trust[..., region], rule)
        axes.axhspan(low, high, color=style.MUTED, alpha=0.2, lw=0, label="published interval")
        ideal = setting.ideal_trust[region]
        axes.axhline(ideal, color=style.INK, linestyle="--", linewidth=1, label="biases cancel")
    style.legend(figure)


def _out_of_sample_section(
    paper: Paper, losses: Sequence[Mapping[str, Floats]], n_later: int
) -> Section:
    blocks: list[str | Table | Chart] = [
        f"Each method learns from {paper.loss_tables[0].setting.n_events} events, then plans "
        f"{n_later} more without learning further. DRO uses the paper's radius, and SP none. "
        "Each learned trust is held at the mean of the interval in which it settled, unless its "
        "row says maximum, or at its last value where it did not settle. The residual rules are "
        "those of the authors' later paper.",
        *paper.remarks,
    ]
    for loss_table, ours in zip(paper.loss_tables, losses, strict=True):
        published = pl.col("method").replace_strict(dict(loss_table.published), default=None)
        origins = dict.fromkeys(loss_table.trust, "plugged in from the paper")
        origins |= dict.fromkeys((*LEARNED, DEFAULT), "learned here")
        origin = pl.col("method").replace_strict(origins, default="one source")
        frame = loss_frame(ours).with_columns(paper_loss=published, trust=origin)
        blocks += [
            Table(loss_table.title, frame, "Mean loss for an event, in thousands."),
            loss_chart("", ours, loss_table.published),
        ]
    return Section("Out of sample", blocks)


def _time_frame(paper: Paper, options: StudyOptions) -> pl.DataFrame:
    """Timed here, one run after another, so that no worker competes for the core."""
    setting = paper.loss_tables[0].setting
    rows = []
    for count in [max(paper.seconds)] if options.quick else paper.seconds:
        wider = setting.with_regions(count)
        default = evaluate(wider, wider.panel(options.seed, _TIMED_EVENTS), Method())
        for rule in (name for name in paper.rules if name != SMALLER_STEP):
            records = learn(wider, _TIMED_EVENTS, rule, options.seed), default
            seconds = (round(float(record.seconds[-1]), 2) for record in records)
            rows.append((count, rule, *seconds, paper.seconds[count]))
    names = ["regions", "rule", "seconds", "default_seconds", "paper_seconds"]
    return pl.DataFrame(rows, names, orient="row")


def _time_table(times: pl.DataFrame) -> Table:
    note = (
        "Each rule plans again for each nudge of trust. The paper "
        "ran Gurobi on an Apple M1 Pro, and does not describe its further regions: we repeat the "
        "first three, with the same budget for each."
    )
    return Table(f"Time to learn and plan over {_TIMED_EVENTS} events", times, note)


def _settings(setting: ScaledSetting, seeds: range) -> dict[str, object]:
    return {
        **setting.describe(seeds),
        **{
            f"{name} mean ÷ true mean": r
            for name, r in zip(setting.sources, setting.ratios, strict=True)
        },
        "samples": setting.n_samples,
        "sign rule's step": RULES[SIGN].step,
        "nudge of trust (our choice)": RULES[SIGN].nudge,
        "test of settling (our choice)": "the MSER cut, then a narrow band with no drift",
    }


_TRUST = {"the paper's trust": (0.58, 0.43, 0.72)}
_ROWS = (
    "drone alone, DRO",
    "satellite alone, DRO",
    "drone alone, SP",
    "satellite alone, SP",
    *_TRUST,
    ALGORITHM_1,
)

PAPER = Paper(
    title="Parametric fusion: the conference paper",
    source=(
        'This repeats the experiments of Guo, Zhou, Jiang, Yang and Shen, "Distributionally Robust '
        'Resource Allocation with Trust-aided Parametric Information Fusion". A drone and a '
        "satellite each misjudge three regions' synthetic demand by a fixed factor."
    ),
    loss_tables=(
        LossTable(
            "A budget of 1,000",
            CDC,
            _TRUST,
            dict(zip(_ROWS, (325.11, 775.03, 325.11, 775.03, 155.79, 155.79), strict=True)),
        ),
        LossTable(
            "A tight budget of 400",
            CDC_TIGHT,
            _TRUST,
            dict(zip(_ROWS, (394.61, 776.74, 409.88, 777.10, 304.60, 304.60), strict=True)),
        ),
    ),
    rules=(ALGORITHM_1, SMALLER_STEP, SIGN),
    learning={
        10: PublishedTrust(None),
        50: PublishedTrust(((0.55, 0.63), (0.38, 0.48), (0.66, 0.77)), 152.25, 155.40),
        100: PublishedTrust(((0.53, 0.63), (0.38, 0.48), (0.66, 0.79))),
        150: PublishedTrust(((0.53, 0.64), (0.36, 0.49), (0.66, 0.83))),
        200: PublishedTrust(((0.52, 0.64), (0.36, 0.49), (0.66, 0.83)), seconds=623.67),
    },
    seconds={3: 623.67, 5: 1571.55, 10: 6621.60},
    remarks=(
        "The paper's trust stops well short of the point at which the two biases cancel, and no "
        "rule here settles there. Its figure therefore stands beside two rows: Algorithm 1 as we "
        "run it, and the paper's own trust plugged in. "
        "Demand has no upper bound, so the radius cannot change a plan: the paper's DRO and SP "
        "rows can differ only by ties or sampling.",
        "The forecasts here are exact multiples of demand. The default learns those multiples, so "
        "it loses only what the budget forces on it. Real forecasts are never so kind.",
    ),
)


def run(options: StudyOptions) -> Page:
    """Learn trust, plan out of sample under two budgets, and vary the events and the regions."""
    return study_page(PAPER, options)
