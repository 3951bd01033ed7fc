"""The sources' record: trust over time, bias, error, coverage and dominance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, divide
from apportion.core.errors import InputError
from apportion.core.progress import track
from apportion.forecasts.cautions import warn_of_single_sources
from apportion.forecasts.levels import LEVELS
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fused_sources
from apportion.forecasts.trust.dominance import dominance, first_order
from apportion.forecasts.trust.settling import settle
from apportion.pages.result import Result
from apportion.planning.planner import Planner
from apportion.planning.tables import labels, trust_over_time

_INTERVALS = {"coverage_50": (0.25, 0.75), "coverage_90": (0.05, 0.95)}


@dataclass(frozen=True, eq=False, repr=False)
class TrustReview(Result):
    """How each source has done. An error is its point, mean or median less the actual.

    Attributes:
        sources: A row a source, most trusted first: source, trust (at the latest event, in the
            regions where sources compete), mean_trust, cells (scored), covered (their share of
            all scored cells), bias, error (mean absolute), and coverage_50 and coverage_90 (how
            often its central intervals held the actual; null for point forecasts).
        trust_history: Event, source and trust, averaged over the regions where sources compete.
        regions: Region, source, trust (at the latest event), settled, settled_from (an event),
            and low, high, mean and maximum of the settled interval; dominant marks the source
            that dominates every other in that region.
        dominance: A row for each ordered pair: source, rival, cells, probability (that the
            source's error is the smaller), low and high (a 95% interval), and first_order.
        dominant: The source that dominates every other over all regions, if there is one.
        settings: The settings used, as plain values.
        region_names: Longer names for the regions, where they are known.
    """

    sources: pl.DataFrame
    trust_history: pl.DataFrame
    regions: pl.DataFrame
    dominance: pl.DataFrame
    dominant: str | None
    settings: Mapping[str, object]
    region_names: Mapping[str, str]


def review_sources(panel: Panel, planner: Planner, region_names: Mapping[str, str]) -> TrustReview:
    """Replay trust, and score every source that is fused."""
    used = fused_sources(panel)
    errors = np.full((*panel.actuals.shape, len(panel.sources)), np.nan)
    actuals = panel.actuals[panel.event_index, panel.region_index]
    errors[panel.event_index, panel.region_index, panel.source_index] = panel.centres - actuals
    errors[..., ~used] = np.nan
    if np.isnan(errors).all():
        raise InputError("trust needs actuals for the events and regions that were forecast")
    path = []
    for fused in track(planner.fuse(panel), "Replaying events", len(panel.events)):
        path.append(fused.trust)
    means = fused.trust_history
    warn_of_single_sources(panel, fused)
    overall = dominance(errors)
    source, rival = np.nonzero(overall.cells)
    pairs = {"source": labels(panel.sources, source), "rival": labels(panel.sources, rival)}
    for name in ("cells", "probability", "low", "high"):
        pairs[name] = pl.Series(getattr(overall, name)[source, rival])
    pairs["first_order"] = pl.Series(first_order(errors)[source, rival])
    return TrustReview(
        _source_table(panel, errors, np.array(list(means.values())))
        .filter(used)
        .sort("trust", "mean_trust", descending=True),
        trust_over_time(panel, means),
        _region_table(panel, errors, np.array(path), list(means)),
        pl.DataFrame(pairs),
        None if overall.dominant is None else panel.sources[overall.dominant],
        planner.method.describe(panel),
        region_names,
    )


def _source_table(panel: Panel, errors: Floats, trust: Floats) -> pl.DataFrame:
    scored = ~np.isnan(errors)
    cells = scored.sum(axis=(0, 1))
    columns = {
        "source": panel.sources,
        "trust": trust[-1],
        "mean_trust": trust.mean(axis=0),
        "cells": cells,
        "covered": cells / scored.any(axis=2).sum(),
        "bias": divide(np.nansum(errors, axis=(0, 1)), cells, np.nan),
        "error": divide(np.nansum(np.abs(errors), axis=(0, 1)), cells, np.nan),
    }
    rows = panel.range_rows
    actuals = panel.actuals[panel.event_index[rows], panel.region_index[rows]]
    for name, levels in _INTERVALS.items():
        low, high = panel.ranges[:, LEVELS.searchsorted(levels)].T
        held, stated = (
            np.bincount(panel.source_index[rows], marked, len(panel.sources))
            for marked in ((low <= actuals) & (actuals <= high), ~np.isnan(actuals))
        )
        columns[name] = divide(held, stated, np.nan)
    return pl.DataFrame(columns, nan_to_null=True)


def _region_table(panel: Panel, errors: Floats, path: Floats, events: list[int]) -> pl.DataFrame:
    found = settle(path)
    region, source = np.nonzero(path.any(axis=0))
    leaders = [dominance(errors[:, k]).dominant for k in range(len(panel.regions))]
    columns = {
        "region": labels(panel.regions, region),
        "source": labels(panel.sources, source),
        "trust": path[-1, region, source],
        "settled": found.settled[region],
        "settled_from": pl.Series(
            [panel.events[events[at]] if at >= 0 else None for at in found.start[region]],
            dtype=pl.String,
        ),
        **{n: getattr(found, n)[region, source] for n in ("low", "high", "mean", "maximum")},
        "dominant": [bool(leaders[k] == h) for k, h in zip(region, source, strict=True)],
    }
    return pl.DataFrame(columns, nan_to_null=True)
