"""Read the limits that resource types share, such as money or transport."""

from collections.abc import Mapping

import numpy as np

from apportion.core.arrays import Ints
from apportion.stages.problem import Limit, Tasks
from apportion.stages.read import RESOURCE, STAGE, positions
from apportion.tables.read import Field, InputTable, TableSource, read_table

_FIELDS = (
    Field("limit", "label", synonyms=("name",)),
    Field("counts", "label"),
    Field("capacity", "number", blank=True),
    Field("per_unit", "number", False, ("use",)),
    Field("stage", "event", False, STAGE.synonyms, blank=True),
    RESOURCE,
)


def read_limits(
    source: TableSource, tasks: Tasks, columns: Mapping[str, str] | None = None
) -> tuple[Limit, ...]:
    """Read limit, counts ("placed" or "moved") and capacity [, per_unit, resource, stage].

    A blank resource or stage means each of them, and a row that names one overrides it.
    """
    table = read_table(source, _FIELDS, name="limits", columns=columns, settings=True)
    table = table.without_duplicates(list(table.coded))
    for name, values in table.numbers.items():
        table.refuse(values < 0, name, "it cannot be negative")
    stages, resources = tasks.problems[0].stages, [each.resource for each in tasks.problems]
    when = positions(table, "stage", stages, "stage")
    whose = positions(table, "resource", resources, "resource")
    names, limits = table.coded["limit"], []
    per_unit = table.numbers.get("per_unit", np.ones(len(when)))
    for code, name in enumerate(names.labels):
        rows = np.flatnonzero(names.codes == code)
        use, capacity = np.zeros((len(resources), len(stages))), np.full(len(stages), np.nan)
        named = np.zeros(len(stages), bool)  # Where the capacity came from a row for that stage.
        for row in rows[np.lexsort((whose[rows] >= 0, when[rows] >= 0))].tolist():
            covered, most = (
                _stages(table, row, when[row], len(stages)),
                table.numbers["capacity"][row],
            )
            use[slice(None) if whose[row] < 0 else whose[row], covered] = per_unit[row]
            if not np.isnan(most):
                rivals = capacity[covered][named[covered] == (when[row] >= 0)]
                if (others := rivals[np.abs(rivals - most) > 0]).size:
                    cause = f"{name!r} has a capacity of {most:g} here, but {others[0]:g} elsewhere"
                    raise table.error(row, f"{cause}; the types share one capacity")
                capacity[covered], named[covered] = most, when[row] >= 0
        if (missing := np.isnan(capacity) & use.any(axis=0)).any():
            cause = f"{name!r} has no capacity before stage {stages[missing.argmax()]}"
            raise table.error(int(rows[0]), cause)
        limits.append(Limit(name, use, np.where(np.isnan(capacity), np.inf, capacity)))
    return tuple(limits)


def _stages(table: InputTable, row: int, stage: int, n_stages: int) -> Ints:
    """The stages before which a row applies."""
    counts = table.coded["counts"][row]
    if counts.casefold() not in ("placed", "moved"):
        raise table.error(row, f"counts is {counts!r}; it must be 'placed' or 'moved'")
    covered = np.arange(1) if counts.casefold() == "placed" else np.arange(1, n_stages)
    if stage >= 0 and stage not in covered:
        raise table.error(row, "units are placed before the first stage, and moved before the rest")
    return covered if stage < 0 else np.array([stage])
