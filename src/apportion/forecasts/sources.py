"""Sources that forecast from a history: the interface, and how the engine asks them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats
from apportion.core.errors import ApportionError, InputError
from apportion.forecasts.builtin.sources import SOURCES, Learner
from apportion.forecasts.drivers import Effect, Occasion
from apportion.forecasts.history import DemandHistory
from apportion.forecasts.levels import MEDIAN, from_quantiles
from apportion.forecasts.models import adapted, boosted_model
from apportion.forecasts.round import Round

TESTED_EVENTS = 100
"""A user's model forecasts from this many events before the first that is asked for."""


@runtime_checkable
class Source(Protocol):
    """A way to forecast, for ``models=[...]``. Its ``name``, if it has one, labels its trust.

    It is asked at one past event after another, and given only the history up to each. So it
    cannot look ahead, and it may keep what it has worked out from one call to the next.

    Example:
        >>> import polars as pl
        >>> class LastValue:
        ...     def forecast(self, history, horizons):
        ...         return history.actuals[-1]
        >>> past = pl.DataFrame({"event": range(30), "region": "North", "actual": range(30)})
        >>> "LastValue" in forecast(past, models=[LastValue()]).trust["source"]
        True
    """

    def forecast(
        self, history: DemandHistory, horizons: Sequence[int]
    ) -> ArrayLike | Mapping[float, ArrayLike]:
        """Forecast the events that lie these numbers of events after the history's last.

        Returns:
            The means, in an array that broadcasts to (n_horizons, n_regions), with NaN where
            there is none. Or {level: such an array}, for quantiles.
        """
        ...


def named_models(models: Any) -> dict[str, Any]:
    """One model, a list of them or {name: model}, as the last."""
    named: dict[str, Any] = {}
    if not isinstance(models, Mapping | list | tuple):
        models = [] if models is None else [models]
    for key, model in models.items() if isinstance(models, Mapping) else enumerate(models):
        if isinstance(model, str):
            model = boosted_model(model)
        own = getattr(model, "name", getattr(model, "alias", getattr(model, "__name__", None)))
        name = key if isinstance(key, str) else str(own or type(model).__name__)
        if name in named or name in SOURCES:
            raise InputError(f"two sources are called {name!r}; give models as {{name: model}}")
        named[name] = model
    return named


@dataclass(frozen=True, eq=False)
class HistorySources:
    """The sources that are to be run on one history, by name."""

    history: DemandHistory
    sources: Mapping[str, Source]
    learner: Learner | None

    @classmethod
    def of(
        cls,
        history: DemandHistory,
        horizons: Sequence[int],
        models: Mapping[str, Any],
        built_in: bool = True,
    ) -> "HistorySources":
        """The built-in sources, learned at these horizons, after a user's models."""
        sources = {name: adapted(model, name) for name, model in models.items()}
        learner = Learner(history, horizons) if built_in else None
        sources |= {each.name: each for each in learner.sources()} if learner else {}
        return cls(history, sources, learner)

    def occasion(self, seen: int, horizon: int) -> Occasion | None:
        """What else is known of the event so far ahead, once the sources have been asked."""
        if self.learner is None:
            return None
        state, drivers = self.learner.state, self.history._drivers
        renewed = state.year is not None and state.year.length == seen
        if not (renewed or drivers.terms or drivers.shut is not None):
            return None
        shut = drivers.shut_at(seen - 1 + horizon, len(self.history.regions))
        return Occasion(shut, self.learner.driven(horizon)[1], renewed)

    def effects(self) -> tuple[Effect, ...]:
        """What the drivers have been found to do."""
        found = self.learner and self.learner.state.effects
        return tuple(found.effects()) if found else ()

    def ask(self, seen: int, horizons: Sequence[int], first: int) -> list[Round]:
        """Each horizon's forecasts after ``seen`` events. None is wanted before ``first``."""
        past, shape = self.history._first(seen), (len(horizons), len(self.history.regions))
        answers = [
            _checked(name, source, past, horizons)
            if name in SOURCES or seen >= first - TESTED_EVENTS
            else (np.full(shape, np.nan), None)
            for name, source in self.sources.items()
        ]
        return [
            Round.stacked(
                [Round(c[at, None], None if r is None else r[at, None]) for c, r in answers]
            )
            for at in range(len(horizons))
        ]


def _checked(
    name: str, source: Source, past: DemandHistory, horizons: Sequence[int]
) -> tuple[Floats, Floats | None]:
    """A source's centres and (n_horizons, n_levels, n_regions) ranges, raised to 0."""
    shape, where = (
        (len(horizons), len(past.regions)),
        f"the model {name!r}, after {past.events[-1]!r},",
    )
    try:
        answer = source.forecast(past, horizons)
    except ApportionError:
        raise
    except Exception as error:
        raise InputError(f"{where} failed: {type(error).__name__}: {error}") from error

    def array(given: Any) -> Floats:
        values = as_floats(given, f"what {where} gave")
        if values.shape not in ((), shape[1:], shape, (1, shape[1]), (shape[0], 1)):
            raise InputError(f"{where} gave the shape {values.shape}, not {shape} or {shape[1:]}")
        if np.isinf(values).any():
            raise InputError(f"{where} gave an infinite forecast")
        return np.maximum(np.broadcast_to(values, shape), 0)

    if not isinstance(answer, Mapping):
        return array(answer), None
    levels = as_floats(sorted(answer), f"the levels that {where} gave")
    if not (len(levels) and 0 < levels[0] <= levels[-1] < 1):
        raise InputError(f"{where} gave the levels {levels}; they must lie between 0 and 1")
    rows = np.sort([array(answer[level]).ravel() for level in sorted(answer)], axis=0).T
    awake = ~np.isnan(rows).any(axis=1)
    quantiles = np.maximum(from_quantiles(levels, np.nan_to_num(rows)), 0) * awake[:, None]
    ranges = (quantiles - quantiles[:, MEDIAN, None]).reshape(*shape, -1).swapaxes(1, 2)
    return np.where(awake, quantiles[:, MEDIAN], np.nan).reshape(shape), ranges
