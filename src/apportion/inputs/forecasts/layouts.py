"""Which columns of a table of forecasts hold what: one model's values, or a column a source."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.inputs.forecasts import fields
from apportion.inputs.forecasts.fields import holds_numbers, sample
from apportion.inputs.forecasts.quantiles import POINT, SD
from apportion.inputs.forecasts.sources import is_named_as_other
from apportion.inputs.forecasts.spreads import SpreadRole, find_spreads
from apportion.inputs.forecasts.stack import ValueColumn
from apportion.tables.headers import header_key, missing_columns, warn_of_near_misses
from apportion.tables.labels import fold
from apportion.tables.read import other_columns, spare_places
from apportion.tables.sheet import Sheet

_VALUES = ("forecast", "value", "sd")
_MEAN_MARK = re.compile(r"[ _.-]+\(?(?:mean|forecast)\)?$|^(?:mean|forecast)[_.(]", re.IGNORECASE)
# Owners that any one forecast may go by. statsmodels' obs_ci is the interval of an outcome.
_GENERAL = {"", "y", "obs", "pred", "fc", "fcst", *fields.FORECAST.spellings(), "value"}
_AHEAD = re.compile(
    r"(?:(?:forecast|fc|fcst|pred|yhat)[ _]?)?(?:(?:h|horizon|step|lead)[ _=]?|[twmd] ?\+ ?)\d+"
    r"|\d+[ _]?[a-z]*[ _]ahead",
    re.IGNORECASE,
)
_WIDTH_HEADERS = ("level", "confidencelevel", "confidence", "intervalwidth", "coverage", "width")


@dataclass(frozen=True)
class TableChoices:
    """What the user said of the tables.

    Attributes:
        columns: {our name: the table's header}.
        sources: The only sources to use; empty for all.
        interval: The share that an interval covers, where its headers do not say.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    sources: Sequence[str] = ()
    interval: float | None = None


@dataclass(frozen=True)
class Layout:
    """The form of a table.

    Attributes:
        values: The columns of values.
        places: The position of every column to clean.
        unlisted: Its sources were taken from the headers, and the user did not list them.
        guessed: Those of them that have no spread to show that they are forecasts.
        library: The headers of the values, if they are a forecasting library's for one model.
    """

    values: list[ValueColumn]
    places: dict[str, int]
    unlisted: bool = False
    guessed: tuple[str, ...] = ()
    library: frozenset[str] = frozenset()


def file_source(sheet: Sheet) -> str:
    """The name of the source of a table that does not name one."""
    name = Path(sheet.origin.name).name
    return re.sub(r"(\.\w{2,7})?(\.gz)?(, sheet .*)?$", "", name, count=1) or "forecast"


def find_layout(sheet: Sheet, found: Mapping[str, int], choices: TableChoices) -> Layout:
    """Work out the form of a table, given the places ``found`` for its fields."""
    places, columns = dict(found), choices.columns
    _warn_of_unused_mapping(sheet, places, columns)
    plain = {n for n in places if n in columns or header_key(sheet.headers[places[n]]) == n}
    has_values = "forecast" in places or "value" in places
    unsure = "source" in places and not (has_values or "source" in plain)
    if unsure and holds_numbers(sheet, places["source"]):
        del places["source"]  # A source may be headed like a field: 'expert'.
    keys = {name: at for name, at in places.items() if name not in _VALUES}
    rest = {sheet.headers[at]: at for at in spare_places(sheet, keys)}
    numeric = {header: at for header, at in rest.items() if holds_numbers(sheet, at)}
    asked = {header_key(name) for name in choices.sources}
    spreads = find_spreads(list(numeric), has_source="source" in places)
    spreads = {h: s for h, s in spreads.items() if header_key(h) not in asked}
    if "sd" in places and not spreads.get(sheet.headers[places["sd"]]):
        spreads[sheet.headers[places["sd"]]] = SpreadRole("", "sd")
    if "predictedmean" in map(header_key, numeric) and len(numeric) == len(spreads) + 1:
        # statsmodels names the bounds after the series: 'lower sales'.
        spreads = {header: replace(spread, owner="") for header, spread in spreads.items()}
    unsized = any(spread.kind == "lower" and spread.share is None for spread in spreads.values())
    if unsized and "quantile" in keys and header_key(sheet.headers[keys["quantile"]]) == "level":
        del keys["quantile"]  # It is the width of the interval.
    if _is_prophet(numeric):  # Beside its forecast, it gives each term of the model.
        numeric = rest = {h: at for h, at in rest.items() if header_key(h).startswith("yhat")}
        spreads = {header: spread for header, spread in spreads.items() if header in rest}
    points = [h for h in numeric if h not in spreads and not is_named_as_other(h)]
    own = [sheet.headers[places[name]] for name in ("forecast", "value") if name in places]
    others = [header for header in points if header not in own]
    general = [s for s in spreads.values() if header_key(s.owner) in _GENERAL]
    unowned = any(not spread.owner for spread in general)
    owners = {header_key(s.owner) for s in spreads.values()} - _GENERAL
    listed_here = [header for header in numeric if header_key(header) in asked]
    one_model = bool(plain & {"forecast", "value"} or (own and unowned) or not (others or owners))
    if "source" in places or (one_model and not listed_here):
        table = _Table(sheet, keys, rest, spreads, choices)
        return _one_model(table, places, others)
    other_columns(sheet, keys)  # Refuses two columns of one name.
    return _by_source(_Table(sheet, keys, rest, spreads, choices), listed_here or points)


def _is_prophet(headers: Iterable[str]) -> bool:
    keys = set(map(header_key, headers))
    return bool(keys & {"yhat", "yhat1"} and keys & {"trend", "additiveterms", "yhatlower"})


@dataclass(frozen=True)
class _Table:
    """A sheet, the places of its keys and of the rest, and the spreads among the rest."""

    sheet: Sheet
    keys: dict[str, int]
    rest: dict[str, int]
    spreads: dict[str, SpreadRole]
    choices: TableChoices

    def places(self, values: Sequence[ValueColumn]) -> dict[str, int]:
        return self.keys | {column.name: self.rest[column.header] for column in values}


def _warn_of_unused_mapping(
    sheet: Sheet, places: Mapping[str, int], columns: Mapping[str, str]
) -> None:
    for ours in {"forecast", "value"} & places.keys() & columns.keys():
        given, found = str(columns[ours]), sheet.headers[places[ours]]
        if header_key(given) != header_key(found):
            warn(f"{sheet.origin.name} has no column {given!r}, so {found!r} is the {ours}")


def _one_model(table: _Table, places: Mapping[str, int], others: Sequence[str]) -> Layout:
    """Each row is one forecast, or one quantile. With no source column, the file names it."""
    sheet, columns, name = table.sheet, table.choices.columns, table.sheet.origin.name
    source = None if "source" in places else file_source(sheet)
    given = [sheet.headers[places[n]] for n in ("value", "forecast") if n in places]
    given = [header for header in given if header not in table.spreads]
    owners = {header_key(spread.owner) for spread in table.spreads.values()}
    mine = _GENERAL | (set(map(header_key, given)) if given or len(owners) > 1 else owners)
    spreads = {h: s for h, s in table.spreads.items() if header_key(s.owner) in mine}
    if "quantile" in table.keys and given:
        values = [ValueColumn(given[0], source, None)]
        values += [ValueColumn(header, source, POINT) for header in given[1:]]
        values += [ValueColumn(h, source, SD) for h, s in spreads.items() if s.kind == "sd"][:1]
    else:
        values = _model(table, source, given[-1] if given else None, spreads)
    used = {column.header for column in values}
    spare = [header for header in table.rest if header not in {*used, *given, *spreads}]
    if all(column.slot == SD for column in values):
        wanted = fields.VALUE if "quantile" in table.keys else fields.FORECAST
        raise missing_columns(sheet, [wanted], spare, columns)
    absent = [f for f in (fields.SOURCE, fields.SD, fields.QUANTILE) if f.name not in places]
    spare = [header for header in spare if header_key(header) not in fields.ISSUED.spellings()]
    spare = warn_of_near_misses(name, absent, spare, columns)
    if source and others:
        warn(
            f"{name} was read as one source, ignoring the columns {listed(others)}. "
            "If they are sources too, list each with --source"
        )
    if lost := [header for header in spare if header in table.spreads]:
        warn(f"{name}: ignored {listed(lost)}, which look like the spread of another forecast")
    ours = {"forecast", "value", "sd"} >= set(map(header_key, used))
    library = frozenset(used if source and not ours else ())
    return Layout(values, table.places(values), library=library)


def _by_source(table: _Table, points: Sequence[str]) -> Layout:
    """A column for each source, and perhaps others for its spread."""
    name, asked = table.sheet.origin.name, {header_key(each) for each in table.choices.sources}
    owned: dict[str, dict[str, SpreadRole]] = {}
    for header, spread in table.spreads.items():
        owned.setdefault(header_key(spread.owner), {})[header] = spread
    if not asked and (steps := [header for header in points if _AHEAD.fullmatch(header)])[1:]:
        raise InputError(
            f"{name}: {listed(steps)} look like horizons, not sources. Give each forecast a row, "
            "with the event that it is for and a column 'horizon'; or list sources with --source"
        )
    values, guessed = [], []
    for header in points:
        bare = _MEAN_MARK.sub("", header).strip("()")
        source = bare if header_key(bare) in owned else header
        spreads = owned.pop(header_key(source), {})
        for key in sorted(_GENERAL & owned.keys()) if len(points) == 1 else ():
            spreads |= owned.pop(key)
        values += _model(table, source, header, spreads)
        guessed += [] if spreads else [source]
    for key, spreads in owned.items():
        owner = next(iter(spreads.values())).owner
        whole = sum(spread.kind != "sd" for spread in spreads.values()) > 1
        wanted = key in asked or not (asked or is_named_as_other(owner))
        if whole and wanted and (owner or not values):
            values += _model(table, owner or file_source(table.sheet), None, spreads)
    if not values and not asked:
        raise missing_columns(table.sheet, [fields.FORECAST], [*table.rest], table.choices.columns)
    if not asked:
        taken = {fold(column.source or "") for column in values}
        used = {*points, *(column.header for column in values)}
        used |= {header for header, spread in table.spreads.items() if fold(spread.owner) in taken}
        if ignored := [header for header in table.rest if header not in used]:
            warn(f"{name} has a column for each source; ignored {listed(ignored, 12)}")
    return Layout(values, table.places(values), not asked, () if asked else tuple(guessed))


def _model(
    table: _Table, source: str | None, point: str | None, spreads: Mapping[str, SpreadRole]
) -> list[ValueColumn]:
    """The columns that best describe one forecast. Beside its bounds, a point is the median."""
    sds = [header for header, spread in spreads.items() if spread.kind == "sd"]
    stated = {h: s for h, s in spreads.items() if s.share is not None}
    bounds = {h: s for h, s in spreads.items() if s.share is None and s.kind != "sd"}
    outcome = {h: s for h, s in bounds.items() if s.owner == "obs"}
    chosen = stated or outcome or ({} if sds and point else bounds)
    if not chosen:
        slot = None if "quantile" in table.keys else POINT
        centre = [ValueColumn(point, source, slot)] if point else []
        return centre + [ValueColumn(header, source, SD) for header in sds[:1]]
    interval = 0.0 if stated else _interval(table, list(chosen))
    levels = {spread.level(interval): header for header, spread in chosen.items()}
    # A mean may lie far from the median, so it is not needed where quantiles are given.
    quantiles = sum(spread.kind == "level" for spread in chosen.values()) > 1
    if point and not (quantiles and header_key(point) == "mean"):
        levels.setdefault(0.5, point)
    return [ValueColumn(header, source, level) for level, header in levels.items()]


def _interval(table: _Table, headers: Sequence[str]) -> float:
    """The share that bounds cover: as the user or a column says, or else as is usual."""
    sheet = table.sheet
    if table.choices.interval is not None:
        return table.choices.interval
    for place, header in enumerate(sheet.headers):
        if header_key(header) in _WIDTH_HEADERS:
            widths = {label.rstrip("% ") for label in sample(sheet, place)}
            if len(widths) == 1 and re.fullmatch(r"[1-9]\d(\.\d+)?|0?\.\d+", min(widths)):
                return as_share(float(min(widths)))
            if len(widths) > 1 and header_key(header) != "width":
                raise InputError(
                    f"{sheet.origin.name}: the intervals differ in {header!r}. Give each width "
                    "columns of its own, such as lo_80 and hi_80, or say which with --interval"
                )
    usual = 80 if header_key(headers[0]).startswith("yhat") else 95
    warn(
        f"{sheet.origin.name}: {listed(headers)} were read as the ends of a central {usual}% "
        "interval. If it has another width, give that with --interval"
    )
    return usual / 100


def as_share(width: float) -> float:
    """An interval's width, given as a share or in percent."""
    if not 0 < width < 100 or width == 1:
        raise InputError(f"interval is {width:g}; give the percent that it covers, such as 80")
    return width / 100 if width > 1 else width
