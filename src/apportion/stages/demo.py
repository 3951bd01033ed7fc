"""Crews in four stages of flood relief: the published example, with synthetic side tables."""

import numpy as np
import polars as pl

from apportion.console.example import Example

SUPPLY = 40
MOVE_COSTS = (0.0, 0.2, 1.0, 100_000.0)

_SURVIVAL = (
    (0.65, 1.0, 1.0, 1.0, 0.65, 0.65, 0.65),
    (0.5, 1.0, 0.5, 0.65, 0.65, 1.0),
    (0.65, 0.5, 1.0, 0.65),
    (0.5, 0.65, 0.5, 0.65, 1.0, 1.0),
)
_WORK = {1.0: "Run depot", 0.65: "Clear road", 0.5: "Pump basin"}
_CREWS = (("A", "Clear road", 3, 0.85), ("B", "Pump basin", 2, 0.9), ("C", "Run depot", 2, 0.99))
_LIMITS = (
    ("budget", "placed", "crews", 1000, 18_000),
    ("budget", "placed", "pumps", 400, 18_000),
    ("trucks", "moved", "crews", 1, 4),
    ("trucks", "moved", "pumps", 0.5, 4),
)

TEAMS = {
    0.0: ((1, 3, 3, 1, 1, 1, 1), (1, 4, 1, 1, 1, 1, 0), (1, 1, 4, 1, 0, 0, 0), (1,) * 6 + (0,)),
    0.2: ((1, 5, 2, 1, 1, 1, 1), (1, 5, 1, 1, 1, 1, 0), (1, 1, 4, 1, 0, 0, 0), (1,) * 6 + (0,)),
    1.0: ((2, 4, 5, 1, 2, 2, 1), (1, 4, 5, 1, 1, 1, 0), (1, 4, 3, 1, 0, 0, 0), (1,) * 6 + (0,)),
    100_000.0: ((8, 2, 2, 8, 4, 4, 2), (5, 2, 2, 4, 2, 2, 1), (2, 2, 2, 2, 1, 1, 1), (1,) * 7),
}
"""Tables 3 to 6: by move cost, the team in each stage and slot."""

NOMINAL = {0.0: (11, 11), 0.2: (15.02, 13), 1.0: (23.98, 17), 100_000.0: (30, 30)}
"""Table 7: cost and units."""

UNCERTAIN = {
    0.0: (12.06, 12, 85),
    0.2: (15.56, 13, 90),
    1.0: (26.20, 17, 80),
    100_000.0: (37, 36.96, 85),
}
"""Table 8: mean cost, mean units and percentage of successful runs."""


def example_tasks(spread: float = 0.0) -> pl.DataFrame:
    """The report's 23 tasks. With a spread, each rate below 1 ranges that far either way."""
    counts = dict.fromkeys(_WORK, 0)
    rows = []
    for stage, rates in enumerate(_SURVIVAL, 1):
        for slot, rate in enumerate(rates, 1):
            counts[rate] += 1
            name = f"{_WORK[rate]} {counts[rate]}"
            rows.append({"stage": stage, "slot": slot, "task": name, "survival": rate, "min": 1})
    tasks = pl.DataFrame(rows)
    if not spread:
        return tasks
    usual = pl.col("survival")
    width = spread * (usual < 1)
    return tasks.with_columns(
        survival_low=(usual - width).round(12), survival_high=(usual + width).round(12)
    )


_MODELS = '''\
"""Examples for --sampler and --interaction. Columns follow the rows of tasks.csv."""

import csv
from pathlib import Path

import numpy as np

with Path(__file__).with_name("tasks.csv").open() as file:
    USUAL = np.array([float(row["survival"]) for row in csv.DictReader(file)])


def weather(rng, count):
    """Bad weather raises every task's losses together."""
    common = rng.uniform(0.92, 1.08, (count, 1))
    own = rng.uniform(0.97, 1.03, (count, len(USUAL)))
    return 1 - (1 - USUAL) * common * own


def teamwork(survival, units):
    """Each unit in a team cuts its losses by about 3%."""
    return 1 - (1 - survival) * np.exp(-0.03 * units)
'''


def stages() -> Example:
    """Task tables for each kind of plan, and the other tables that the command reads."""
    tasks, rng = example_tasks(), np.random.default_rng(0)
    pumps = tasks.with_columns(
        survival=(1 + pl.col("survival")) / 2,
        min=2 * pl.col("task").str.starts_with("Pump"),
        resource=pl.lit("pumps"),
    )
    crews = tasks.with_columns(resource=pl.lit("crews"))
    first = tasks.filter(stage=1)
    forecasts, actuals = _forecasts(rng)
    files: dict[str, pl.DataFrame | str] = {
        "tasks.csv": tasks.with_columns(region=_kind_of_work()),
        "tasks-uncertain.csv": example_tasks(0.05),
        "tasks-two-types.csv": pl.concat([crews, pumps], how="vertical_relaxed"),
        "tasks-teamwork.csv": tasks.with_columns(
            survival_best=(1 + pl.col("survival")) / 2, half_units=4
        ),
        "tasks-crews.csv": pl.DataFrame(
            [(day, *task) for day in (1, 2, 3) for task in _CREWS],
            schema=["stage", "slot", "task", "min", "survival"],
            orient="row",
        ),
        "seen-crews.csv": pl.DataFrame(
            {"stage": 1, "slot": ["A", "B", "C"], "survivors": [2, 4, 2]}
        ),
        "limits.csv": pl.DataFrame(
            _LIMITS, schema=["limit", "counts", "resource", "per_unit", "capacity"], orient="row"
        ),
        "routes.csv": pl.DataFrame(
            [(a, b, float(b - a)) for a in range(1, 8) for b in range(a + 1, 8)],
            schema=["origin", "destination", "cost"],
            orient="row",
        ),
        "seen.csv": first.select("stage", "slot", survival=_varied(first, rng)),
        "past-rates.csv": pl.concat(
            tasks.select(pl.lit(event).alias("event"), "stage", "slot", _varied(tasks, rng))
            for event in range(1, 201)
        ),
        "survival-forecasts.csv": forecasts,
        "survival-actuals.csv": actuals,
        "models.py": _MODELS,
    }
    terms = "--supply 40 --move-cost 1"
    commands = [
        f"stages tasks-uncertain.csv {terms} --save-policy demo-policy.json "
        "--report demo-stages.html",
        "stages --policy demo-policy.json --seen seen.csv",
        f"stages tasks.csv {terms} --whole",
        f"stages tasks.csv {terms} --routes routes.csv",
        "stages tasks-two-types.csv --supply crews=40 --supply pumps=12 --move-cost 1 "
        "--limits limits.csv",
        "stages tasks-crews.csv --supply 20 --move-cost 1 --survivors chance "
        "--save-policy demo-crews.json",
        "stages --policy demo-crews.json --seen seen-crews.csv",
        f"stages tasks-teamwork.csv {terms}",
    ]
    return Example(files, commands)


def _kind_of_work() -> pl.Expr:
    return pl.col("survival").replace_strict({1.0: "depots", 0.65: "roads", 0.5: "basins"})


def _varied(tasks: pl.DataFrame, rng: np.random.Generator) -> pl.Series:
    usual = tasks["survival"].to_numpy()
    noise = (usual < 1) * rng.uniform(-0.05, 0.05, len(usual))
    return pl.Series("survival", (usual + noise).round(3))


def _forecasts(rng: np.random.Generator) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Two sources' forecasts of survival on each kind of work, the last still to be seen."""
    forecasts, actuals, last = [], [], 30
    for event in range(1, last + 1):
        for region, usual, noise in (
            ("roads", 0.65, 0.02),
            ("basins", 0.5, 0.02),
            ("depots", 1, 0),
        ):
            key, rate = {"event": event, "region": region}, usual + rng.normal(0, noise)
            if event < last:
                actuals.append(key | {"actual": round(rate, 3)})
            for source, spread in (("engineers", noise), ("dispatch", 2 * noise)):
                guess = round(rate + rng.normal(0, spread), 3)
                forecasts.append(key | {"source": source, "forecast": guess})
    return pl.DataFrame(forecasts), pl.DataFrame(actuals)
