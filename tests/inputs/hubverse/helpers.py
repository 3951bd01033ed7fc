"""Small synthetic hubs."""

import json
from datetime import date, timedelta

import polars as pl

from tests.tables.helpers import save

TARGET = "wk inc hosp"


def day(week, days=0):
    return str(date(2025, 1, 4) + timedelta(weeks=week, days=days))


def output(week, kind="quantile", pairs=((0.25, 8), (0.5, 10), (0.75, 12)), target=TARGET):
    rows = [
        (day(week), target, horizon, day(week + horizon), region, kind, id_, 90 + value + week)
        for horizon in (-1, 0, 1)
        for region in ("01", "06")
        for id_, value in pairs
    ]
    names = (
        "reference_date target horizon target_end_date location output_type output_type_id value"
    )
    return pl.DataFrame(rows, names.split(), orient="row")


def series(weeks=range(-1, 8), add=100):
    rows = [(day(w), r, TARGET, add + w) for w in weeks for r in ("01", "06")]
    return pl.DataFrame(
        rows, ["target_end_date", "location", "target", "observation"], orient="row"
    )


def submit(hub, model, frame):
    save(hub, frame, f"model-output/{model}/{frame['reference_date'][0]}-{model}.csv")


def make(hub, weeks=range(4), observed=None, due=None):
    for week in weeks:
        submit(hub, "a-one", output(week))
    save(hub, series() if observed is None else observed, "target-data/time-series.csv")
    if due is not None:
        rounds = [{"submissions_due": {"relative_to": "reference_date", "end": due}}]
        save(hub, json.dumps({"rounds": rounds}), "hub-config/tasks.json")
    return hub


def vintages(*versions):
    return pl.concat(
        series(weeks, add).with_columns(as_of=pl.lit(on)) for on, weeks, add in versions
    )


def configure(hub, *rounds, name="tasks"):
    save(hub, json.dumps({"rounds": rounds}), f"hub-config/{name}.json")
    return hub


def tasks(metadata=(), **ids):
    """The model_tasks of a round, with the values that each task column may take."""
    listed = {name: {"required": None, "optional": values} for name, values in ids.items()}
    return {"model_tasks": [{"task_ids": listed, "target_metadata": list(metadata)}]}
