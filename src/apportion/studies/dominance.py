"""Probability dominance and dominant trust (Guo, Jiang and Shen, sections 4.4 and 5.2)."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.parallel import fan_out
from apportion.forecasts.trust.dominance import dominance, first_order
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.studies.fusion import (
    DEFAULT,
    Trial,
    loss_frame,
    mean_losses,
    region_panels,
    trial_seeds,
    trust_chart,
)
from apportion.studies.options import StudyOptions
from apportion.studies.residual import (
    OUR_NUMBERS,
    QUICK_STEP,
    describe,
    forecast_errors,
    in_sample,
    scored_events,
)
from apportion.studies.synthetic import BASELINE, DOMINANCE, NoisySetting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RULES = ("min-max", "exponential", DEFAULT)
_CONFIDENCE = 0.99
_SIZES_CAPTION = "A curve that lies wholly above the other shows first-order dominance."


def run(options: StudyOptions) -> Page:
    """Measure which source dominates in each region, and see where trust ends up."""
    seeds, step = trial_seeds(options, quick=2, full=20), QUICK_STEP if options.quick else 1
    spread = partial(fan_out, items=seeds, executor=options.executor)
    two = spread(partial(in_sample, DOMINANCE, step), description="Two sources")
    three = spread(partial(in_sample, BASELINE, step), description="Three sources")
    errors = _errors(DOMINANCE, seeds)
    pairs, several = (
        _outcome(DOMINANCE, errors, two),
        _outcome(BASELINE, _errors(BASELINE, seeds), three),
    )
    events = scored_events(DOMINANCE, step)
    two_sources: list[str | Table | Chart] = [
        "One source dominates another when its error is the smaller more than half of the time. "
        "Min-max trust then drifts to 1 (Theorem 4.5), the faster the further that chance is from "
        "a half. First-order dominance of independent errors implies a chance of at least a half "
        "(Theorem 4.7). Exponential trust goes to the least mean error (Theorem 4.8).",
        Chart("Sizes of the errors", partial(_draw_sizes, errors), _SIZES_CAPTION, (7.5, 4.0)),
        *_tables(pairs),
        *(trust_chart(f"Trust: {n}", two, n, DOMINANCE.sources, events) for n in _RULES),
        Table("Mean loss, in thousands", loss_frame(mean_losses(two))),
    ]
    theorem = "A source that dominates each of the others gains min-max trust too (Theorem 4.6)."
    sections = [
        Section("Two sources", two_sources),
        Section("Three sources", [theorem, *_tables(several)]),
    ]
    settings = describe({"two sources": DOMINANCE, "three sources": BASELINE}, seeds)
    return Page("Dominance and trust", [OUR_NUMBERS, _verdict(pairs)], sections, settings=settings)


def _errors(setting: NoisySetting, seeds: range) -> Floats:
    """(n_trials · n_events, n_regions, n_sources) sizes of error."""
    return np.abs(np.concatenate([forecast_errors(setting, seed) for seed in seeds]))


def _outcome(setting: NoisySetting, errors: Floats, trials: Sequence[Trial]) -> pl.DataFrame:
    """For each region, the source with the least mean error against its closest rival."""
    rows = []
    for region in range(setting.n_regions):
        sizes = errors[:, region]
        found, best = dominance(sizes, _CONFIDENCE), int(sizes.mean(axis=0).argmin())
        rival = int(np.nanargmin(found.probability[best]))
        rows.append(
            {
                "region": region + 1,
                "source": setting.sources[best],
                "rival": setting.sources[rival],
                "error": sizes[:, best].mean(),
                "rival_error": sizes[:, rival].mean(),
                **{n: getattr(found, n)[best, rival] for n in ("probability", "low", "high")},
                "first_order": bool(first_order(sizes, _CONFIDENCE)[best, rival]),
                "dominant": found.dominant == best,
                **{n: np.mean([t[n].trust[-1, region, best] for t in trials]) for n in _RULES},
            }
        )
    return pl.DataFrame(rows).with_columns(pl.col(pl.Float64).round(3))


def _tables(outcome: pl.DataFrame) -> list[Table]:
    note = (
        "The source with the least mean error, against its closest rival, over all the trials. The "
        f"probability is that its error is the smaller; low and high bound a {_CONFIDENCE:.0%} "
        "interval."
    )
    trust_note = (
        "Means over the trials. The default takes out each source's bias and blends the steady "
        "ones, so its trust need not go to one source."
    )
    trust = outcome.select("region", "source", "dominant", *_RULES)
    return [
        Table("Who dominates", outcome.drop("dominant", *_RULES), note),
        Table("Trust in that source at the last event", trust, trust_note),
    ]


def _verdict(outcome: pl.DataFrame) -> str:
    parts = []
    for dominant, opening in ((True, "a source dominates"), (False, "neither does")):
        if (rows := outcome.filter(dominant=dominant)).height:
            ends = ", ".join(f"{t:.2f} in region {k}" for k, t in rows["region", "min-max"].rows())
            parts.append(f"Where {opening}, min-max trust in the better one ends at {ends}.")
    return " ".join(
        ["The paper finds that one source wins the trust only if it dominates.", *parts]
    )


def _draw_sizes(errors: Floats, figure: "Figure") -> None:
    levels = np.linspace(0, 0.995, 80)
    grid = region_panels(figure, errors.shape[1], "size of error", "share at or below")
    for region, axes in enumerate(grid):
        for source, sizes in zip(DOMINANCE.sources, errors[:, region].T, strict=True):
            axes.plot(np.quantile(sizes, levels), levels, label=source)
    style.legend(figure)
