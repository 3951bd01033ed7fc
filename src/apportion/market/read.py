"""Utility curves from a table: site, amount, utility, and optional standard errors and minimums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, Ints
from apportion.core.curve import Curve
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.tables.headers import header_key
from apportion.tables.read import Field, InputTable, TableSource, read_table

_SITE = Field("site", "label", synonyms=("site_id", "site_name", "location", "region", "name"))
_RESERVED = ("site", "utility", "minimum", "min", "standard_error")
_UTILITY = Field("utility", "number", synonyms=("benefit", "value", "reward"))
_ERROR = Field("standard_error", "number", False, ("se", "stderr", "std_error"), blank=True)
_AMOUNT_SYNONYMS = ("units", "quantity", "allocation", "doses", "crews")


@dataclass(frozen=True, eq=False)
class CurveTable:
    """By site, in the file's order: the curves, and the minimums (n_resources,) that are stated."""

    curves: dict[str, Curve]
    minimum: dict[str, Floats]


def read_curves(
    source: TableSource,
    *,
    resources: Sequence[str] = ("amount",),
    columns: Mapping[str, str] | None = None,
) -> CurveTable:
    """Read a row for each site and amount.

    Args:
        source: A path or a data frame.
        resources: The columns that hold the amounts. The optional minimums are in ``minimum``
            for one resource, and in ``minimum_NAME`` for several.
        columns: {our name: the table's header}, for headers that are not recognised.
    """
    amounts, minimums = _resource_fields(resources)
    fields = [_SITE, *amounts, _UTILITY, _ERROR, *minimums]
    table = read_table(source, fields, name="curves", columns=columns)
    if not table.frame.height:
        raise InputError(f"{table.name} has no rows; it needs one for each site and amount")
    for name, values in table.numbers.items():
        if name != "utility":
            table.refuse(values < 0, name, "it cannot be negative")
    table = table.without_duplicates(["site", *resources])
    points = np.column_stack([table.numbers[name] for name in resources])
    errors = np.nan_to_num(table.numbers.get(_ERROR.name, np.zeros(len(points))))
    stated = [field.name in table.numbers for field in minimums]
    curves, least = {}, {}
    for site, rows in _rows_by_site(table).items():
        curves[site] = Curve(points[rows], table.numbers["utility"][rows], errors[rows])
        if any(stated):
            least[site] = np.array([_minimum(table, field.name, site, rows) for field in minimums])
    _warn_of_ends(table.name, curves, least)
    return CurveTable(curves, least)


def _resource_fields(resources: Sequence[str]) -> tuple[list[Field], list[Field]]:
    keys = [header_key(name) for name in (*_RESERVED, *resources)]
    if not resources or len(set(keys)) < len(keys):
        raise InputError(
            f"the resources are {listed(resources) or 'missing'}; each needs a name of its own, "
            f"other than {listed(_RESERVED)}"
        )
    if len(resources) == 1:
        synonyms = ("amount", *_AMOUNT_SYNONYMS) if resources[0] == "amount" else ("amount",)
        least = Field(
            "minimum",
            "number",
            False,
            ("min", f"min_{resources[0]}", f"minimum_{resources[0]}"),
            blank=True,
        )
        return [Field(resources[0], "number", synonyms=synonyms)], [least]
    return [Field(name, "number") for name in resources], [
        Field(f"minimum_{name}", "number", False, (f"min_{name}", f"{name}_min"), blank=True)
        for name in resources
    ]


def _rows_by_site(table: InputTable) -> dict[str, Ints]:
    groups = table.frame.with_row_index("_row").group_by("site", maintain_order=True)
    return {site: np.array(rows) for site, rows in groups.agg(pl.col("_row")).iter_rows()}


def _minimum(table: InputTable, column: str, site: str, rows: Ints) -> float:
    if column not in table.numbers:
        return 0.0
    rows = rows[~np.isnan(table.numbers[column][rows])]
    values = table.numbers[column][rows]
    if (others := rows[values != values[:1]]).size:
        raise table.error(
            int(others[0]),
            f"{column} is {table.numbers[column][others[0]]:g}, but an earlier row gives site "
            f"{site!r} {values[0]:g}; a site has one minimum",
        )
    return float(values[0]) if len(values) else 0.0


def _warn_of_ends(name: str, curves: Mapping[str, Curve], least: Mapping[str, Floats]) -> None:
    """A curve says nothing beyond its ends, so say how those were read."""
    if lonely := [site for site, curve in curves.items() if len(curve.utilities) == 1]:
        warn(f"{name}: there is only one row for {listed(lonely)}, which fixes the amount there")
    late = [
        site
        for site, curve in curves.items()
        if len(curve.utilities) > 1 and (curve.amounts[0] > least.get(site, 0.0)).any()
    ]
    if late:
        warn(
            f"{name}: there is no row at amount 0 for {listed(late)}, so the smallest amount "
            "listed is taken as a minimum. Add such a row if a site may get less"
        )
