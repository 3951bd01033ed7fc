"""Utility curves from a table of site, amount and utility, or from arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats, Ints, as_floats, require_finite
from apportion.core.curve import Curve
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.market.stack import SiteCurves, StackedCurves
from apportion.tables.headers import header_key
from apportion.tables.read import Field, InputTable, TableSource, read_table

_SITE = Field(
    "site", "label", synonyms=("site_id", "site_name", "location", "region", "name"), ordered=False
)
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

    Returns:
        A ``Curve`` for each site, to mix with other kinds of site, and the minimums.

    Example:
        >>> import polars as pl
        >>> table = pl.DataFrame({"site": ["a", "a"], "amount": [4, 0], "utility": [9, 1]})
        >>> read_curves(table).curves["a"].utilities
        array([1., 9.])
    """
    curves, least = read_sites(source, resources, columns)
    return CurveTable(dict(curves), {} if least is None else dict(zip(curves, least, strict=True)))


def read_sites(
    source: TableSource, resources: Sequence[str], columns: Mapping[str, str] | None
) -> tuple[SiteCurves, Floats | None]:
    """The table's curves in flat arrays, and its (n_sites, n_resources) minimums if it has any."""
    amounts, minimums = _resource_fields(resources)
    fields = [_SITE, *amounts, _UTILITY, _ERROR, *minimums]
    table = read_table(source, fields, name="curves", columns=columns, settings=True)
    if not len(table.numbers["utility"]):
        raise InputError(f"{table.name} has no rows; it needs one for each site and amount")
    for name, values in table.numbers.items():
        if name != "utility":
            table.refuse(values < 0, name, "it cannot be negative")
    table, points, firsts = _grouped(table, resources)
    site = table.coded["site"]
    names = tuple(map(site.labels.__getitem__, site.codes[firsts].tolist()))
    errors = table.numbers.get(_ERROR.name)
    errors = np.broadcast_to(0.0, len(points)) if errors is None else np.nan_to_num(errors)
    counts = np.diff(firsts, append=len(points))
    stack, least = StackedCurves(points, table.numbers["utility"], errors, counts), None
    if any(field.name in table.numbers for field in minimums):
        least = np.column_stack([_minimums(table, field.name, stack) for field in minimums])
    curves = SiteCurves(names, stack)
    _warn_of_ends(table.name, curves, least)
    return curves, least


def from_arrays(amounts: ArrayLike, utilities: ArrayLike) -> SiteCurves:
    """Sites named "0", "1", ... from (n_sites, n_points) utilities, at shared or own amounts."""
    points, values = as_floats(amounts, "amounts"), as_floats(utilities, "utilities")
    if values.ndim != 2 or not values.size or points.shape not in (values.shape, values.shape[1:]):
        raise InputError(
            f"utilities has shape {values.shape} and amounts {points.shape}; they must be "
            "(n_sites, n_points), or amounts (n_points,) if the sites share them"
        )
    require_finite(points, "amounts")
    require_finite(values, "utilities")
    points = np.broadcast_to(points, values.shape)
    if (wrong := (points[:, 1:] <= points[:, :-1]).any(axis=1) | (points[:, 0] < 0)).any():
        raise InputError(f"the amounts of site {wrong.argmax()} must rise, from 0 or above")
    errors, counts = np.broadcast_to(0.0, values.size), np.full(len(values), values.shape[1])
    stack = StackedCurves(points.flatten()[:, None], values.flatten(), errors, counts)
    return SiteCurves(tuple(map(str, range(len(values)))), stack)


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


def _grouped(table: InputTable, resources: Sequence[str]) -> tuple[InputTable, Floats, Ints]:
    """Sort the rows by site, as first seen, and amount. Also give each site's first row."""
    firsts = _firsts_if_sorted(table, resources[0])
    if firsts is None and len(resources) == 1:
        guess = table.take(_rough_order(_first_seen(table), table.numbers[resources[0]]))
        if (firsts := _firsts_if_sorted(guess, resources[0])) is not None:
            table = guess
    if firsts is None:
        table = table.without_duplicates(["site", *resources])
        keys = [table.numbers[name] for name in reversed(resources)]
        table = table.take(np.lexsort([*keys, _first_seen(table)]))
        firsts = np.flatnonzero(np.diff(table.coded["site"].codes, prepend=-1))
    amounts = [table.numbers[name] for name in resources]
    return table, amounts[0][:, None] if len(amounts) == 1 else np.column_stack(amounts), firsts


def _firsts_if_sorted(table: InputTable, resource: str) -> Ints | None:
    """Each site's first row, if its rows lie together and its amounts rise."""
    codes, amounts = table.coded["site"].codes, table.numbers[resource]
    same_site = codes[1:] == codes[:-1]
    if (same_site & (amounts[1:] <= amounts[:-1])).any():
        return None
    firsts: Ints = np.r_[0, np.flatnonzero(~same_site) + 1]
    return firsts if np.bincount(codes[firsts]).max() == 1 else None


def _first_seen(table: InputTable) -> Ints:
    """For each row, the first row of its site."""
    codes = table.coded["site"].codes
    seen = np.full(codes.max() + 1, len(codes))
    np.minimum.at(seen, codes, np.arange(len(codes)))
    return seen[codes]


def _rough_order(groups: Ints, amounts: Floats) -> Ints:
    """Order rows by group, and by the leading bits of their amounts, which cannot be negative.

    Both go into one integer with the row's number, which sorts far faster than ``lexsort`` does.
    """
    bits = len(groups).bit_length()
    leading = amounts.view(np.int64) >> (2 * bits)
    keys = (groups << (63 - bits)) | (leading << bits) | np.arange(len(groups))
    keys.sort()
    return keys & ((1 << bits) - 1)


def _minimums(table: InputTable, column: str, stack: StackedCurves) -> Floats:
    if column not in table.numbers:
        return np.zeros(len(stack))
    values = table.numbers[column]
    least = np.fmin.reduceat(values, stack.firsts)
    if (others := values > least[stack.sites]).any():
        row = int(others.argmax())
        raise table.error(
            row,
            f"{column} is {values[row]:g}, but another row gives site "
            f"{table.coded['site'][row]!r} {least[stack.sites[row]]:g}; a site has one minimum",
        )
    return np.nan_to_num(least)


def _warn_of_ends(name: str, curves: SiteCurves, least: Floats | None) -> None:
    """A curve says nothing beyond its ends, so say how those were read."""

    def named(chosen: Bools) -> str:
        return listed(curves.names[site] for site in np.flatnonzero(chosen).tolist())

    stack = curves.stack
    if (lonely := stack.counts == 1).any():
        warn(f"{name}: there is only one row for {named(lonely)}, which fixes the amount there")
    late = ~lonely & (stack.amounts[stack.firsts] > (0.0 if least is None else least)).any(axis=1)
    if late.any():
        warn(
            f"{name}: there is no row at amount 0 for {named(late)}, so the smallest amount "
            "listed is taken as a minimum. Add such a row if a site may get less"
        )
