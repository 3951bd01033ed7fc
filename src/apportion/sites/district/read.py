"""Read districts from tables of cases, populations and travel."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.sites.district.model import District
from apportion.sites.district.travel import linked
from apportion.sites.epidemic.read import GROUP, Columns, known_rates, positions
from apportion.sites.epidemic.series import counts_and_steps, read_cases
from apportion.tables.labels import match_labels
from apportion.tables.read import Field, read_table

_DISTRICT = Field("district", "label", synonyms=("region", "site", "location", "area", "name"))
_PEOPLE = (
    _DISTRICT,
    Field("population", "number", synonyms=("people", "residents")),
    Field("group", "label", required=False, synonyms=GROUP.synonyms),
    Field("vaccinated", "number", required=False, synonyms=("doses", "doses_given"), blank=True),
    Field("reported", "number", required=False, blank=True),
)
_TRAVEL = (
    Field("from", "label", synonyms=("origin", "source", "home")),
    Field("to", "label", synonyms=("destination", "target", "work")),
    Field("travellers", "number", synonyms=("travelers", "people", "commuters", "trips")),
)


def read_district(
    population: float | Mapping[str, float], fit: Path, columns: Columns = None, **given: Any
) -> District:
    """One district, from a table of its own cases and the keywords of ``District``."""
    cases, steps = counts_and_steps(*read_cases(fit, columns))
    groups = list(population) if isinstance(population, Mapping) else []
    given["rates"] = _rates(given.get("rates"), groups, columns)
    return District(population, cases, steps=steps, **given)


def read_districts(
    fit: Path, population: Path | None = None, columns: Columns = None, **given: Any
) -> dict[str, District]:
    """Many districts, from one table of cases. Their populations may be a column of it."""
    table, unit = read_cases(fit, columns, [_DISTRICT])
    roll = read_table(population or fit, _PEOPLE, name="population", columns=columns)
    roll = roll.without_duplicates(list(roll.coded), quietly=population is None)
    people, blank = roll.numbers["population"], np.full(len(roll.frame), np.nan)
    dosed, shares = roll.numbers.get("vaccinated", blank), roll.numbers.get("reported", blank)
    roll.refuse(people < 0, "population", "it cannot be negative")
    roll.refuse((dosed < 0) | (dosed > people), "vaccinated", "it must be from 0 to the population")
    roll.refuse((shares <= 0) | (shares > 1), "reported", "it must be a share above 0, at most 1")
    if not (names := roll.frame["district"].unique(maintain_order=True).to_list()):
        raise InputError(f"{roll.name} lists no districts")
    homes = positions(roll, "district", names, "")
    owners = positions(table, "district", names, f"is not in {roll.name}")
    groups = roll.frame["group"].to_list() if "group" in roll.coded else []
    given["rates"] = _rates(given.get("rates"), list(dict.fromkeys(groups)), columns)
    districts, last = {}, table.coded["step"].codes
    for index, name in enumerate(names):
        rows, own = np.flatnonzero(homes == index), np.flatnonzero(owners == index)
        if not len(own):
            raise roll.error(int(rows[0]), f"{name!r} has no counts in {table.name}")
        if len(stated := np.unique(shares[rows][~np.isnan(shares[rows])])) > 1:
            raise roll.error(int(rows[-1]), f"the groups of {name!r} must have one share reported")
        cases, steps = counts_and_steps(table.take(own), unit)
        labels = [groups[row] for row in rows] if groups else ["adult"]
        sizes, doses = (
            dict(zip(labels, np.nan_to_num(each[rows]).tolist(), strict=True))
            for each in (people, dosed)
        )
        settings = given | {"reported": float(stated[0])} if len(stated) else given
        try:
            districts[name] = District(sizes, cases, steps=steps, vaccinated=doses, **settings)
        except InputError as error:
            raise roll.error(int(rows[0]), f"{name!r}: {error}") from None
    if early := [name for at, name in enumerate(names) if last[owners == at].max() < last.max()]:
        warn(f"{table.name}: the counts of {listed(early)} end early, and are taken as up to date")
    return districts


def _rates(source: Path | None, groups: list[str], columns: Columns) -> dict[str, Any]:
    """Each group's rates. People in no groups have the table's only row, or else the adults'."""
    rates, origin = known_rates(source, columns)
    if not groups and len(rates) == 1:
        return {"adult": next(iter(rates.values()))}
    known, groups = list(rates), groups or ["adult"]
    places = match_labels(groups, known)
    if (places < 0).any():
        raise InputError(
            f"{origin or 'the paper'} has rates for {listed(known)}, but not for "
            f"{groups[int(places.argmin())]!r}. Give rates: group, mortality and recovery"
        )
    return {group: rates[known[at]] for group, at in zip(groups, places, strict=True)}


def with_travel(sites: Mapping[str, Any], source: Path) -> dict[str, Any]:
    """Join districts by a table of the people who go from one to another for the day.

    A traveller has half of the day's contacts there, and they work both ways.
    """
    table = read_table(source, _TRAVEL, name="travel", settings=True)
    table = table.without_duplicates(["from", "to"])
    names = [name for name, site in sites.items() if isinstance(site, District)]
    ends = [positions(table, end, names, "is no site with a population") for end in ("from", "to")]
    table.refuse(table.numbers["travellers"] < 0, "travellers", "it cannot be negative")
    shares: dict[str, dict[str, float]] = defaultdict(dict)
    for row, (start, end, count) in enumerate(zip(*ends, table.numbers["travellers"], strict=True)):
        if start == end or not count:
            continue
        for here, there in ((names[start], names[end]), (names[end], names[start])):
            shares[here][there] = shares[here].get(there, 0.0) + count / 2 / sites[here].size
            if sum(shares[here].values()) >= 1:
                cause = f"over twice as many travel to and from {here!r} as live there"
                raise table.error(row, f"{cause}; give the people who travel on one day")
    return linked(sites, shares)
