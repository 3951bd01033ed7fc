"""Read an epidemic from tables: people, contacts, group rates and an observed state."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, Ints, number
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.sites.epidemic.fit import fit_transmission
from apportion.sites.epidemic.model import Epidemic, EpidemicPolicy
from apportion.sites.epidemic.series import counts_and_steps, read_cases
from apportion.sites.epidemic.state import (
    LONGEST_ILLNESS,
    PAPER_RATES,
    EpidemicState,
    GroupRates,
    Health,
)
from apportion.sites.learning.store import read_policy
from apportion.sites.options import EPIDEMIC
from apportion.tables.labels import match_labels, suggestion
from apportion.tables.read import Field, InputTable, TableSource, read_table

Columns = Mapping[str, str] | None

_NODE = Field("node", "label", synonyms=("person", "id", "node_id", "person_id", "name"))
GROUP = Field("group", "label", synonyms=("age_group", "category", "class"))
_CONTACTS = (
    Field("source", "label", synonyms=("from", "node1", "person1", "i", "u")),
    Field("target", "label", synonyms=("to", "node2", "person2", "j", "v")),
    Field("weight", "number", required=False),
    Field("transmission", "number", required=False, synonyms=("probability",)),
)
_RATES = (
    GROUP,
    Field("mortality", "number", synonyms=("death_probability", "death_rate")),
    Field("recovery", "number", required=False, synonyms=("recovery_time",), blank=True),
)
_STATE = (
    _NODE,
    Field("status", "label", synonyms=("state", "health")),
    Field("steps_ill", "number", required=False, synonyms=("days_ill", "days"), blank=True),
)
_WHEN = re.compile(r"(?i)^(t|ts|when|step)$|time|date|^day|start|end$|begin|stamp")


def read_epidemic(
    contacts: TableSource,
    people: TableSource,
    *,
    rates: TableSource | None = None,
    state: TableSource | None = None,
    policy: EpidemicPolicy | Path = "default",
    transmission: float = EPIDEMIC["transmission"],
    first_cases: int = EPIDEMIC["first_cases"],
    columns: Columns = None,
    reproduction_number: float | None = None,
    fit: TableSource | None = None,
    latency: int = EPIDEMIC["latency"],
    efficacy: float = EPIDEMIC["efficacy"],
    vaccine_delay: int = EPIDEMIC["vaccine_delay"],
    objective: str = EPIDEMIC["objective"],
    substeps: int = EPIDEMIC["substeps"],
    reported: float | None = None,
) -> Epidemic:
    """Build an epidemic from files or data frames.

    Args:
        contacts: source, target; and optionally either weight, which is relative to the mean
            weight, or transmission, the contact's own chance of infection in a step. The rows
            of a log of meetings are summed into weights.
        people: node, group.
        rates: group, mortality, and optionally recovery. Without it, a group other than teen,
            adult or elderly is given the adult rates, with a warning.
        state: node, status, and optionally steps_ill. Anybody not listed is susceptible.
        policy: A name, the path of a trained policy, or a policy itself.
        transmission: The chance of infection in a step over a contact of mean weight.
        first_cases: How many random people are ill at the start, when there is no ``state``.
        columns: {our name: the table's header}, for headers that are not recognised.
        reproduction_number: Sets the transmission, in place of ``transmission``.
        fit: step, date or week, and cases: new cases since the ``first_cases``, to fit it to.
            Without a ``state``, the site then starts where they end.
        latency, efficacy, vaccine_delay, objective, substeps: As in ``Epidemic``.
        reported: The share of cases that are in ``fit``; by default all are assumed to be.

    Returns:
        The site.

    Example:
        >>> import polars as pl
        >>> contacts = pl.DataFrame({"source": ["a", "b"], "target": ["b", "c"]})
        >>> people = pl.DataFrame({"node": ["a", "b", "c"], "group": "adult"})
        >>> read_epidemic(contacts, people, first_cases=1, efficacy=0.7).size
        3
    """
    if reproduction_number is not None and fit is not None:
        raise InputError("reproduction_number and fit both set the transmission; give one")
    if reported is not None and fit is None:
        raise InputError("reported is the share of cases that are in fit, so give fit too")
    roll = read_table(people, (_NODE, GROUP), name="people", columns=columns)
    roll = roll.without_duplicates(["node"])
    names = roll.frame["node"].to_list()
    if not names:
        raise InputError(f"{roll.name} lists nobody")
    pairs, chances = _read_contacts(contacts, names, roll.name, transmission, columns)
    site = Epidemic(
        pairs,
        roll.frame["group"].to_list(),
        rates=_group_rates(rates, roll, columns),
        transmission=chances,
        first_cases=first_cases,
        observed=None if state is None else _read_state(state, names, roll.name, columns),
        policy=read_policy(policy, "epidemic") if isinstance(policy, str | Path) else policy,
        people=names,
        latency=latency,
        efficacy=efficacy,
        vaccine_delay=vaccine_delay,
        objective=objective,
        substeps=substeps,
    )
    if fit is not None:
        fitted = _fitted(replace(site, observed=None), fit, reported, columns)
        return replace(fitted, observed=site.observed)
    return (
        site if reproduction_number is None else site.with_reproduction_number(reproduction_number)
    )


def _fitted(
    site: Epidemic, source: TableSource, reported: float | None, columns: Columns
) -> Epidemic:
    table, unit = read_cases(source, columns)
    cases, steps = counts_and_steps(table, unit)
    try:
        return fit_transmission(site, cases, steps=steps, reported=reported).site
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


def epidemic_tables(site: Epidemic) -> dict[str, pl.DataFrame]:
    """A site's ``people`` and unweighted ``contacts``, as ``read_epidemic`` reads them."""
    names = pl.Series(site.labels)
    source, target = (names.gather(end) for end in np.asarray(site.contacts, np.intp).T)
    return {
        "people": pl.DataFrame({"node": names, "group": list(site.groups)}),
        "contacts": pl.DataFrame({"source": source, "target": target}),
    }


def positions(table: InputTable, column: str, known: Sequence[str], missing: str) -> Ints:
    """Each row's position in ``known``; ``missing`` completes the refusal of an unknown label."""
    coded = table.coded[column]
    places = match_labels(coded.labels, known)[coded.codes]
    if (places < 0).any():
        row = int(places.argmin())
        hint = suggestion(coded[row], known[:5000]) if not coded[row].isdigit() else ""
        raise table.error(row, f"the {column} {coded[row]!r} {missing}.{hint}")
    return places


def _read_contacts(
    source: TableSource, names: Sequence[str], roll: str, transmission: float, columns: Columns
) -> tuple[Ints, Floats]:
    table = read_table(source, _CONTACTS, name="contacts", columns=columns, rest="label")
    ends = [positions(table, end, names, f"is not in {roll}") for end in ("source", "target")]
    low, high = np.minimum(*ends), np.maximum(*ends)
    if (loops := low == high).any():
        warn(
            f"{table.name}: ignored {counted(int(loops.sum()), 'contact')} of a person with "
            f"themselves (the first is row {table.origin.row(int(loops.argmax()))})"
        )
    if loops.all():
        warn(f"{table.name} has no contacts, so the disease cannot spread")
    pairs, pair = np.unique((low * len(names) + high)[~loops], return_inverse=True)
    values, chance = _strengths(table), number(transmission, "transmission", 0, 1)
    # A list that gives each pair at most once each way round is no log of meetings.
    directed = np.unique((ends[0] * len(names) + ends[1])[~loops])
    is_log = len(directed) < len(pair) or any(map(_WHEN.search, table.columns[2:]))
    outcome = "each counts once"
    if "weight" in table.numbers:
        outcome = "their weights were added"
    elif values is None and is_log and len(pair) > len(pairs):
        values, outcome = (
            np.ones(len(low)),
            "each row is a meeting, and a pair's count is its weight",
        )
    if repeats := len(pair) - len(pairs):
        warn(f"{table.name}: pairs are repeated, either way round, in {repeats:,} rows; {outcome}")

    chances = np.full(len(pairs), chance)
    if values is not None and "transmission" in table.numbers:
        chances[:] = 0
        np.maximum.at(chances, pair, values[~loops])
    elif values is not None:
        weights = np.bincount(pair, values[~loops])
        if len(weights) and not weights.any():
            raise InputError(f"{table.name}: every weight is 0")
        chances = 1 - (1 - chance) ** (weights * len(weights) / (weights.sum() or 1))
    return np.column_stack(np.divmod(pairs, len(names))), chances


def _strengths(table: InputTable) -> Floats | None:
    """The checked weight or transmission column, if there is one."""
    if len(table.numbers) > 1:
        raise InputError(f"{table.name} has both a weight and a transmission column; keep one")
    for column, values in table.numbers.items():
        table.refuse(values < 0, column, "it cannot be negative")
        if column == "transmission":
            table.refuse(values > 1, column, "a probability cannot be above 1")
        return values
    if spare := [column for column in table.columns[2:] if _may_be_weight(table, column)]:
        warn(
            f"{table.name}: every row counts the same, and {listed(spare)} was not used. "
            f"To weight contacts by it, use --column weight={spare[0]}"
        )
    return None


def _may_be_weight(table: InputTable, column: str) -> bool:
    """Whether a column holds amounts. Times go by their name, or by rising down a long table."""
    amounts = table.frame[column].cast(pl.Float64, strict=False)
    rising = amounts.is_sorted() and amounts.n_unique() > 20
    return not (_WHEN.search(column) or amounts.is_null().all() or rising)


def _group_rates(
    source: TableSource | None, roll: InputTable, columns: Columns
) -> dict[str, GroupRates]:
    groups = roll.coded["group"].used()
    rates, origin = known_rates(source, columns)
    known = list(rates)
    places = dict(zip(groups, match_labels(groups, known), strict=True))
    unknown = [group for group in groups if places[group] < 0]
    if unknown and origin:
        cause = f"the group {unknown[0]!r} has no rates in {origin}.{suggestion(unknown[0], known)}"
        raise roll.error(roll.coded["group"].first(unknown[0]), cause)
    adult = PAPER_RATES["adult"]
    if unknown:
        warn(
            f"{roll.name}: no rates are known for {listed(unknown)}, so the adult rates were "
            f"assumed (mortality {adult.mortality:g} a step, recovery in {adult.recovery:g} "
            "steps). Set your own with --rates, a table of group, mortality and recovery"
        )
    return {group: rates[known[at]] if at >= 0 else adult for group, at in places.items()}


def known_rates(source: TableSource | None, columns: Columns) -> tuple[dict[str, GroupRates], str]:
    """The rates in a table, and its name; or else the paper's, and no name."""
    if source is None:
        return dict(PAPER_RATES), ""
    table = read_table(source, _RATES, name="rates", columns=columns, settings=True)
    table = table.without_duplicates(["group"])
    mortality = table.numbers["mortality"]
    table.refuse((mortality < 0) | (mortality > 1), "mortality", "a probability is from 0 to 1")
    recovery = table.numbers.get("recovery", np.full(len(mortality), np.nan))
    bad = (recovery < 0) | (recovery > LONGEST_ILLNESS)
    table.refuse(bad, "recovery", f"it must be from 0 to {LONGEST_ILLNESS:,} steps")
    recovery = np.nan_to_num(recovery, nan=GroupRates.recovery)
    rows = zip(table.frame["group"], mortality.tolist(), recovery.tolist(), strict=True)
    return {group: GroupRates(*values) for group, *values in rows}, table.name


def _read_state(
    source: TableSource, names: Sequence[str], roll: str, columns: Columns
) -> EpidemicState:
    table = read_table(source, _STATE, name="state", columns=columns, settings=True)
    table = table.without_duplicates(["node"])
    person = positions(table, "node", names, f"is not in {roll}")
    words = {code.name.lower(): code for code in Health} | {"exposed": Health.INFECTED}
    codes = words | {str(code.value): code for code in Health}
    spelling = positions(table, "status", list(codes), f"is none of {listed(words)}")
    exposed = spelling == list(codes).index("exposed")
    status, steps_ill, waiting = np.zeros((3, len(names)))
    status[person] = np.array(list(codes.values()))[spelling]
    waiting[person[exposed]] = LONGEST_ILLNESS  # The site cuts this to its whole latent period.
    ill = table.numbers.get("steps_ill", np.full(len(person), np.nan))
    known = np.nan_to_num(ill)
    bad = (known < 0) | (known > 10**9) | (known % 1 != 0)
    table.refuse(bad, "steps_ill", "it must be a whole number of steps, from 0")
    steps_ill[person] = known
    infected = status[person] == Health.INFECTED
    if not infected.any():
        warn(f"{table.name}: nobody is infected, so nothing will happen")
    elif np.isnan(ill[infected & ~exposed]).any():
        warn(f"{table.name}: infected people with no steps_ill are taken to have just fallen ill")
    return EpidemicState(status, steps_ill=steps_ill, waiting=waiting)
