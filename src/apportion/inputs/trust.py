"""A table of fixed trust in each source, for all regions or region by region."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.options import settings_of
from apportion.core.text import listed
from apportion.forecasts.method import Method
from apportion.forecasts.options import FusionOptions
from apportion.inputs.region_codes import match_rows
from apportion.inputs.settings import Reading
from apportion.tables.labels import MISSING, fold
from apportion.tables.read import Field, InputTable, TableSource, read_table

_FIELDS = (
    Field("source", "label"),
    Field("trust", "number", synonyms=("weight", "share")),
    Field("region", "label", required=False, blank=True),
)


def read_trust(
    source: TableSource,
    regions: Sequence[str],
    sources: Sequence[str],
    *,
    columns: Mapping[str, str] | None = None,
    exclude_regions: Iterable[str] = (),
) -> Floats:
    """(n_regions, n_sources) trust, each row scaled to sum to 1, from source, trust [, region].

    A row with no region holds wherever that source has no row of its own. A source that is not
    listed gets no trust, and a region that no row covers trusts every source equally.
    """
    table = read_table(source, _FIELDS, name="trust", columns=columns, settings=True)
    if not table.coded["source"].labels:
        raise InputError(f"{table.name} has no rows")
    table.refuse(table.numbers["trust"] < 0, "trust", "it cannot be negative")
    table = match_rows(table, "source", sources, ())
    if "region" in table.coded:
        table = match_rows(_with_na_blank(table, regions), "region", regions, exclude_regions)
    table = table.without_duplicates(list(table.coded))
    values, column = table.numbers["trust"], table.coded["source"].codes
    row = table.coded["region"].codes if "region" in table.coded else np.full(len(values), -1)
    trust, general = np.full((len(regions), len(sources)), np.nan), row < 0
    trust[:, column[general]] = values[general]
    trust[row[~general], column[~general]] = values[~general]
    return _as_shares(trust, table.name, regions, sources)


def _with_na_blank(table: InputTable, regions: Sequence[str]) -> InputTable:
    """'NA' means no region, unless a region is called that."""
    column, blanks = table.coded["region"], MISSING - set(map(fold, regions))
    names = [None if fold(label) in blanks else label for label in column.labels]
    cleared = column.renamed(names, [name for name in names if name is not None])
    return replace(table, coded={**table.coded, "region": cleared})


def _as_shares(trust: Floats, name: str, regions: Sequence[str], sources: Sequence[str]) -> Floats:
    unlisted = np.isnan(trust)
    if names := [sources[int(i)] for i in np.flatnonzero(unlisted.all(axis=0))]:
        warn(f"{name} gives no trust to the unlisted sources {listed(names)}")
    if names := [regions[int(i)] for i in np.flatnonzero(unlisted.all(axis=1))]:
        warn(f"{name} has no row for the regions {listed(names)}; they trust all sources equally")
    trust = np.where(unlisted.all(axis=1, keepdims=True), 1.0, np.nan_to_num(trust))
    totals = trust.sum(axis=1, keepdims=True)
    if not totals.all():
        raise InputError(f"{name}: every trust is 0 in region {regions[int(totals.argmin())]!r}")
    return trust / totals


def make_method(
    regions: Sequence[str], sources: Sequence[str], options: FusionOptions, reading: Reading
) -> Method:
    """The fusion and trust that the keywords ask for, with any table of trust read."""
    trust: Any = options.get("trust", "auto")
    table = options.get("start_trust")
    named_file = isinstance(trust, str) and bool(Path(trust).suffix)
    if named_file or isinstance(trust, Path) or hasattr(trust, "columns"):
        if table is not None:
            raise InputError("fixed trust has no starting trust; give one table or the other")
        trust, table = "equal", trust
    start = None
    if table is not None:
        columns, excluded = reading.columns, reading.exclude_regions
        start = read_trust(table, regions, sources, columns=columns, exclude_regions=excluded)
    return settings_of(Method, options, trust=trust, start=start)
