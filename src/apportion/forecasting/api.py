"""Forecast a history, from a file or a DataFrame."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, as_floats, whole_number
from apportion.core.errors import InputError
from apportion.core.options import changed_settings, settings_of, with_defaults
from apportion.forecasting.options import ForecastOptions, parse_levels
from apportion.forecasts.ahead import forecast_ahead
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.history import DemandHistory
from apportion.inputs.drivers import with_drivers
from apportion.inputs.history import read_history
from apportion.inputs.load import Forecasts, load_evidence
from apportion.inputs.settings import Reading
from apportion.pages.result import Result
from apportion.planning.tables import effects_table, labels
from apportion.tables.calendar import Calendar
from apportion.tables.keys import with_region_columns
from apportion.tables.read import TableSource

_MOST_AHEAD = 1000


@dataclass(frozen=True, eq=False, repr=False)
class DemandForecast(Result):
    """Each region's coming demand.

    Attributes:
        after: The last event of the history.
        table: Event, region, horizon, quantile and value, and any key columns.
        means: Event, region, horizon and mean.
        trust: Horizon, source and trust: each source's mean weight.
        settings: The options that were given.
        drivers: Driver, change, factor, low and high: what each driver multiplied demand by.
    """

    after: str
    table: pl.DataFrame
    means: pl.DataFrame
    trust: pl.DataFrame
    settings: Mapping[str, object]
    drivers: pl.DataFrame
    _events: tuple[str, ...] = field(repr=False)
    _history: DemandHistory = field(repr=False)
    _forecast: Forecast = field(repr=False)

    def paths(self, count: int = 200, *, seed: int = 0) -> pl.DataFrame:
        """Equally likely futures: event, region, horizon, path and value.

        A path's errors last from one event to the next as the past ones did, so its sum is a draw
        of the region's total. Paths are not joined across regions.
        """
        count, regions = whole_number(count, "count", 1), self._history.regions
        values = self._forecast.paths(count, regions, whole_number(seed, "seed"))
        # They come in order of their level, which would make all regions rise together.
        order = np.random.default_rng(seed).random((1, *values.shape[1:])).argsort(axis=1)
        values = np.take_along_axis(values, order, axis=1)
        return _long(self._events, regions, values, "path", np.arange(count))


def forecast(
    history: TableSource,
    forecasts: Forecasts | None = None,
    *,
    executor: Executor | None = None,
    **options: Unpack[ForecastOptions],
) -> DemandForecast:
    """Forecast each region's demand, with the engine that ``plan`` and ``restock`` use.

    Args:
        history: A path or a frame of event, region, actual [, in_stock].
        forecasts: Your own forecasts, to weigh beside the built-in ones.
        executor: Workers to spread the regions over, as from ``open_executor``.
        options: ``ahead``, ``quantiles``, ``models``, and any of ``ForecastOptions``.

    Returns:
        Quantiles by event and region, with the means, and ``paths()`` through them.

    Example:
        >>> import polars as pl
        >>> past = pl.DataFrame({"event": range(30), "region": "North", "actual": 10})
        >>> table = forecast(past, ahead=2, quantiles=[0.5]).table
        >>> table.select("event", "horizon", pl.col("value").round(1)).rows()
        [('30', 1, 10.0), ('31', 2, 10.0)]
    """
    options = with_defaults(ForecastOptions, options)
    ahead, levels = whole_number(options["ahead"], "ahead", 1), _levels(options["quantiles"])
    if ahead > _MOST_AHEAD:
        raise InputError(f"ahead is {ahead:,}; it must be at most {_MOST_AHEAD:,} events")
    reading = settings_of(Reading, options)
    past = with_drivers(read_history(history, reading), history, reading, ahead, ahead)
    evidence, seen = (
        load_evidence(past, forecasts, reading, options["trust"], ahead),
        len(past.events),
    )
    outlook = next(forecast_ahead(evidence, ahead, ahead, range(seen, seen + 1), executor))
    outlook.warn_of_surprises(evidence, ahead)
    events, found = Calendar(past.events).following(ahead), outlook.forecast
    table = _long(events, past.regions, found.quantiles(levels), "quantile", levels)
    means = _long(events, past.regions, found.means()[:, None], "quantile", levels[:1])
    trust = {
        "horizon": np.arange(1, ahead + 1).repeat(len(evidence.sources)),
        "source": evidence.sources * ahead,
        "trust": outlook.mean_trust().ravel(),
    }
    return DemandForecast(
        past.events[-1],
        with_region_columns(table, reading.columns),
        means.drop("quantile").rename({"value": "mean"}),
        pl.DataFrame(trust),
        changed_settings(ForecastOptions, options),
        effects_table(outlook.effects),
        events,
        past,
        found,
    )


def _levels(given: Sequence[float] | str) -> Floats:
    levels = np.unique(
        as_floats(parse_levels(given) if isinstance(given, str) else given, "quantiles")
    )
    if not (len(levels) and levels[0] > 0 and levels[-1] < 1):
        raise InputError(f"quantiles is {given!r}; each must lie between 0 and 1, as 0.9 does")
    return levels


def _long(
    events: Sequence[str], regions: Sequence[str], values: Floats, name: str, keys: np.ndarray
) -> pl.DataFrame:
    """A row for each of (n_events, n_labels, n_regions) values."""
    event, region, label = np.indices((len(events), len(regions), len(keys))).reshape(3, -1)
    return pl.DataFrame(
        {
            "event": labels(events, event),
            "region": labels(regions, region),
            "horizon": event + 1,
            name: keys[label],
            "value": values[event, label, region],
        }
    )
