"""The one reader of tables: any format and spelling in, clean columns under our names out."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.tables.events import clean_events
from apportion.tables.headers import (
    Field,
    Kind,
    header_key,
    is_unnamed,
    locate,
    wanted_headers,
    warn_of_near_misses,
)
from apportion.tables.labels import MISSING, NEVER_A_LABEL, Coded, clean_labels, fold, plain_labels
from apportion.tables.numbers import read_numbers
from apportion.tables.open import TableSource, open_sheet
from apportion.tables.sheet import NO_VALUE, RECALCULATE, Origin, Sheet

__all__ = ["Field", "InputTable", "Kind", "TableSource", "clean_table", "read_table"]

_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class InputTable:
    """Clean columns. An optional field that the file lacks is absent.

    Attributes:
        origin: Where each row came from.
        coded: The label and event columns. Their labels are in natural order, or in time order.
        numbers: The number columns, NaN where blank.
        columns: The names of all of them: the fields first, then the rest.
    """

    origin: Origin
    coded: Mapping[str, Coded]
    numbers: Mapping[str, Floats]
    columns: tuple[str, ...]

    @property
    def name(self) -> str:
        """What messages call the table: its path, or the name given for a data frame."""
        return self.origin.name

    @cached_property
    def frame(self) -> pl.DataFrame:
        """The columns as String and Float64, null where blank, with rows in the file's order."""
        return pl.DataFrame(
            [
                self.coded[name].series(name)
                if name in self.coded
                else pl.Series(name, self.numbers[name], nan_to_null=True)
                for name in self.columns
            ]
        )

    def error(self, index: int, cause: str) -> InputError:
        """The refusal of the row at ``index``, naming the file and the row's number in it."""
        return self.origin.error(index, cause)

    def refuse(self, bad: Bools, column: str, cause: str) -> None:
        """Refuse the first of the ``bad`` rows, if any, quoting its number in ``column``."""
        if bad.any():
            index = int(bad.argmax())
            raise self.error(index, f"{column} is {self.numbers[column][index]:g}; {cause}")

    def take(self, rows: Ints) -> "InputTable":
        """Some of the rows, which keep their numbers."""
        return replace(
            self,
            origin=self.origin.take(rows),
            coded={name: column.take(rows) for name, column in self.coded.items()},
            numbers={name: column[rows] for name, column in self.numbers.items()},
        )

    def without(self, names: Collection[str]) -> "InputTable":
        """The table less some columns."""
        return InputTable(
            self.origin,
            {name: column for name, column in self.coded.items() if name not in names},
            {name: column for name, column in self.numbers.items() if name not in names},
            tuple(name for name in self.columns if name not in names),
        )

    def _all_distinct(self, keys: Sequence[str]) -> bool:
        """A quick proof that no key repeats, which large tables usually allow."""
        if not keys or not all(key in self.coded for key in keys):
            return False
        shape = [len(self.coded[key].labels) + 1 for key in keys]
        height = len(self.coded[keys[0]].codes)
        if math.prod(shape) > 16 * height:
            return False
        seen = np.zeros(shape, dtype=bool)
        seen[tuple(self.coded[key].codes for key in keys)] = True
        return int(np.count_nonzero(seen)) == height

    def without_duplicates(self, keys: Sequence[str], *, quietly: bool = False) -> "InputTable":
        """One row for each value of ``keys``: warn of identical rows, refuse conflicting ones."""
        if self._all_distinct(keys):
            return self
        frame = self.frame
        first = frame.select(pl.struct(keys).is_first_distinct()).to_series().to_numpy()
        if first.all():
            return self
        novel = frame.select(pl.struct(pl.all()).is_first_distinct()).to_series().to_numpy()
        index = int((novel & ~first if (novel & ~first).any() else ~first).argmax())
        same = [frame[key].eq_missing(frame[key][index]).to_numpy() for key in keys]
        earlier = int(np.logical_and.reduce(same).argmax())
        apart = self.origin.tell_apart(index, earlier)
        if novel[index]:
            what = ", ".join(f"{key} {frame[key][index]!r}" for key in keys)
            row = self.origin.row(earlier)
            if not apart and "event" in keys and re.search(r"T0[0-3]:", frame["event"][index]):
                apart = ". If the clocks went back, write times in UTC or with their offset"
            elif not apart and "actual" in self.numbers:
                apart = ". If each row is one sale or visit, add them up for each event first"
            raise self.error(index, f"conflicting duplicate: {what} is also in row {row}{apart}")
        if not quietly:
            warn(
                f"{self.name}: ignored {counted(int((~first).sum()), 'identical duplicate row')} "
                f"(the first is row {self.origin.row(index)}){apart}"
            )
        return self.take(np.flatnonzero(first))


def read_table(
    source: TableSource,
    fields: Sequence[Field],
    *,
    name: str,
    columns: Mapping[str, str] | None = None,
    rest: Kind | None = None,
    settings: bool = False,
) -> InputTable:
    """Read a CSV, TSV, gzip, Parquet or xlsx file, or a Polars or pandas frame.

    Args:
        source: The path or the frame. It may have no rows.
        fields: The columns to look for.
        name: What messages call the table if it is a frame.
        columns: {our name: the table's header}, for headers that are not recognised.
        rest: Keep every other named column as this kind, under its own header. Cells may be blank.
        settings: It is a file of settings, so warn of every column that is not used.
    """
    sheet = open_sheet(source, name, wanted_headers(fields, columns, totals=True))
    places = locate(sheet, fields, columns)
    if rest is None:
        spare = [sheet.headers[place] for place in spare_places(sheet, places)]
        absent = [field for field in fields if field.name not in places]
        unused = warn_of_near_misses(sheet.origin.name, absent, spare, columns)
        if settings and unused:
            known = ", ".join(field.name for field in fields)
            warn(f"{sheet.origin.name}: ignored {listed(unused, 99)}; the columns read are {known}")
        return clean_table(sheet, fields, places)
    others = other_columns(sheet, places)
    extra = [Field(header, rest, blank=True) for header in others]
    return clean_table(sheet, [*fields, *extra], places | others)


def spare_places(sheet: Sheet, places: Mapping[str, int]) -> list[int]:
    """The positions of the named columns that hold no field."""
    taken = set(places.values())
    return [i for i, h in enumerate(sheet.headers) if i not in taken and not is_unnamed(h)]


def other_columns(sheet: Sheet, places: Mapping[str, int]) -> dict[str, int]:
    """{header: position} of the columns that hold no field, where each one counts as data."""
    seen, others = {fold(name) for name in places}, {}
    for place in spare_places(sheet, places):
        header = sheet.headers[place]
        if fold(header) in seen:
            raise InputError(f"{sheet.origin.name}: two columns are called {header!r}")
        seen.add(fold(header))
        others[header] = place
    for place, header in enumerate(sheet.headers):
        lost = place > 0 and is_unnamed(header) and place not in places.values()
        if lost and clean_labels(sheet.column(place)).labels:
            warn(f"{sheet.origin.name}: column {place + 1} has no header, and was ignored")
    return others


def clean_table(sheet: Sheet, fields: Sequence[Field], places: Mapping[str, int]) -> InputTable:
    """Clean the sheet's columns at ``places``, each as the field of that name."""
    found = [field for field in fields if field.name in places]
    for column in (sheet.column(places[field.name]) for field in found if sheet.formulas):
        for index in column.str.starts_with(NO_VALUE).arg_true()[:1]:
            cell = column[index].removeprefix(NO_VALUE)
            cause = f"the formula in {cell} has no stored value. {RECALCULATE}"
            raise sheet.origin.error(index, cause)
    try:
        return _clean(sheet, found, places)
    except InputError:
        # Looking only now keeps clean files fast.
        repeats = repeated_headers(sheet, places)
        if not repeats.any():
            raise
    return _clean(sheet.filter(~repeats), found, places)


def repeated_headers(sheet: Sheet, places: Mapping[str, int]) -> Bools:
    """Mark the rows that repeat the header, as in files joined end to end."""
    repeats = np.full(sheet.cells.height, len(places) > 1)
    for place in places.values():
        cells = sheet.column(place).cast(pl.String).str.strip_chars("\ufeff \t")
        repeats &= cells.eq_missing(sheet.headers[place]).to_numpy()
    return repeats


def _clean(sheet: Sheet, fields: Sequence[Field], places: Mapping[str, int]) -> InputTable:
    numbers = read_numbers(sheet, {f.name: places[f.name] for f in fields if f.kind == "number"})
    coded = {}
    for field in fields:
        column = sheet.column(places[field.name])
        if field.kind == "event":
            coded[field.name] = clean_events(column, sheet.origin)
        elif field.kind == "label":
            missing = MISSING - {"na", "none"} if field.blank else NEVER_A_LABEL
            plain = None if field.ordered else plain_labels(column, missing)
            coded[field.name] = plain or clean_labels(column, missing)
        else:
            _check_size(numbers[field.name], field, column, sheet.origin)
        if not field.blank:
            name = field.name
            blank = coded[name].codes < 0 if name in coded else np.isnan(numbers[name])
            if blank.any():
                raise sheet.origin.error(int(blank.argmax()), f"the {name} is missing")
    origin = replace(sheet.origin, differences=_differences(sheet, places))
    return InputTable(origin, coded, numbers, tuple(field.name for field in fields))


def _differences(sheet: Sheet, places: Mapping[str, int]) -> Callable[[int, int], str] | None:
    """How to name the unused columns in which two rows differ, with the flag that would help."""
    unused = [sheet.column(place) for place in spare_places(sheet, places)]
    origin = sheet.origin
    region = sheet.headers[places["region"]] if "region" in places else None

    def differences(*rows: int) -> str:
        one, other = map(origin.index, rows)
        differing = [column for column in unused if column[one] != column[other]]
        if not differing:
            return ""
        # A key has few values, where a measurement has many.
        key = min(differing, key=lambda c: (c.dtype.is_float(), c.n_unique() == len(c))).name
        sentence = f". The rows differ in {listed(column.name for column in differing)}"
        if region is None or re.search("date|time|asof|version|year|hour|horizon", header_key(key)):
            return sentence
        return f"{sentence}. If that is part of the region, use --column region={region},{key}"

    return differences if unused else None


def _check_size(values: Floats, field: Field, column: pl.Series, origin: Origin) -> None:
    huge = (values > _LARGEST) | (values < -_LARGEST)
    if field.infinite:
        huge &= np.isfinite(values)
    if huge.any():
        index = int(huge.argmax())
        cause = "is not a finite number" if np.isinf(values[index]) else "is too large"
        raise origin.error(index, f"{str(column[index])[:60]!r} in column {column.name!r} {cause}")
