"""Which columns of numbers are not forecasts: told by the header, and then by the numbers."""

import re
from collections.abc import Mapping

import numpy as np

from apportion.core.arrays import Floats, Ints, divide
from apportion.inputs.forecasts.fields import EVENT, REGION
from apportion.tables.headers import header_key, header_words


def _set_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


_KEYS = {*EVENT.spellings(), *REGION.spellings(), "referencedate", "forecastdate"}
# A header with one of these is no forecast, unless it also has a word for one: 'price_model'.
_SUBJECTS = re.compile(
    r"prices?|costs?|stock|inventory|onhand|soh|backlog|backorders?|capacity|available|discount"
    r"|promo|promotion|onpromotion|temp|temperature|population|\w*preis|\w*bestand|prix|precio"
)
_FORECASTS = re.compile(r"model|forecast|fc|fcst|pred\w*|regression|based|adjusted|team|with|no")
# Nor is one that ends in one of these.
_LAST_WORDS = _set_of(
    "id code key nbr no number flag error err residual resid mae rmse mape smape mase wape "
    "variance scale loc min max minimum maximum accuracy"
)
# Nor is one made of these alone, or with qualifiers. 'last_year' is a forecast.
_WORDS = _set_of(
    "pop name abbreviation index horizon step lead leadtime cutoff fold window split year "
    "quarter month week weekday dow hour note notes comment store shop product item sku "
    "warehouse dept department category hand order transit holiday weekend rain rainfall "
    "precipitation humidity lat lon latitude longitude weight margin revenue moq pack bias "
    "total orders reorder receipts received safety"
)
_QUALIFIERS = _set_of(
    "on in is has of per unit units qty quantity num no nr number level time days size case "
    "opening closing current start end usd eur gbp pct c f mm iso fiscal grand open point"
)
_MOST_ROWS = 500_000


def is_named_as_other(header: str) -> bool:
    """Whether a header names a key, a price, a stock or another known thing, not a forecast."""
    words = header_words(header.partition("(")[0])
    if header_key(header) in _KEYS or not words:
        return bool(words)
    if any(map(_SUBJECTS.fullmatch, words)):
        return not any(map(_FORECASTS.fullmatch, words))
    return words[-1] in _LAST_WORDS or (
        not _WORDS.isdisjoint(words) and set(words) <= _WORDS | _QUALIFIERS
    )


def is_named_as_covariate(header: str) -> bool:
    """Whether a header names a price, a stock, the weather or the like."""
    return any(map(_SUBJECTS.fullmatch, header_words(header)))


def sampled_rows(height: int) -> slice:
    """Enough of a long table's rows to judge its columns by."""
    return slice(None, None, height // _MOST_ROWS * 2 + 1)


def copies_of(actual: Floats, columns: Mapping[str, Floats]) -> list[str]:
    """The columns that mostly equal the actuals, more often than repeating the past would."""
    found = []
    for name, values in columns.items():
        telling = ~np.isnan(values) & ~np.isnan(actual) & ((values != 0) | (actual != 0))
        same = np.isclose(values[telling], actual[telling], rtol=1e-6, atol=0)
        matched = len(np.unique(actual[telling][same]))
        if (matched > 2 and same.all()) or (matched > 5 and same.mean() > 0.8):
            found.append(name)
    return found


def out_of_scale(actual: Floats, columns: Mapping[str, Floats], region: Ints) -> list[str]:
    """The columns that are over 3 times too large or small in most regions, where another fits.

    They are measured against the actuals, or with none against the middle column of at least 3.
    """

    def sizes(values: Floats) -> Floats:
        given = ~np.isnan(values)
        return divide(np.bincount(region, np.where(given, values, 0)), np.bincount(region, given))

    if len(columns) < 2 or any((values < 0).mean() > 0.2 for values in columns.values()):
        return []
    usual = None
    if np.count_nonzero(actual > 0) < 5:
        if len(columns) < 3:
            return []
        usual = np.median([sizes(values) for values in columns.values()], axis=0)
    gaps = {}
    for name, values in columns.items():
        own = sizes(values if usual is not None else np.where(np.isnan(actual), np.nan, values))
        other = usual if usual is not None else sizes(np.where(np.isnan(values), np.nan, actual))
        if (both := (own > 0) & (other > 0)).any():
            gaps[name] = float(np.median(np.abs(np.log(own[both] / other[both]))))
    fitting = sum(gap < np.log(1.5) for gap in gaps.values())
    if fitting < (1 if usual is None else 2):
        return []
    return [name for name, gap in gaps.items() if gap > np.log(3)]
