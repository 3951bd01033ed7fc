"""A team policy as versioned JSON."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from apportion.core.errors import InputError
from apportion.core.files import write_atomically
from apportion.stages.policy import DecisionRule, StagePolicy
from apportion.stages.problem import Rounding, StageProblem
from apportion.tables.decode import read_bytes

FORMAT = "apportion stage policy"
VERSION = 1

Grid = list[list[float]]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _SavedRule(_Strict):
    """Fields of ``StageProblem`` and ``DecisionRule``, with null for no upper bound."""

    resource: str
    supply: float
    rounding: Rounding
    cost: float
    rows: list[list[int]]
    lower: Grid
    upper: list[list[float | None]]
    weights: Grid
    routes: list[Grid] | None
    survival: Grid
    changes: Grid
    watched: list[list[int]]
    gains: list[Grid]


class _SavedPolicy(_Strict):
    format: str
    version: Literal[1]
    stages: list[str] = Field(min_length=1)
    slots: list[str] = Field(min_length=1)
    tasks: list[str]
    rules: list[_SavedRule] = Field(min_length=1)


def save_stage_policy(policy: StagePolicy, path: str | Path) -> None:
    """Write a policy as JSON. The file is all that ``next_moves`` needs."""
    first = policy.rules[0].problem
    document = {
        "format": FORMAT,
        "version": VERSION,
        "stages": first.stages,
        "slots": first.slots,
        "tasks": policy.names,
        "rules": [_fields(rule) for rule in policy.rules],
    }
    write_atomically(path, json.dumps(document, default=np.ndarray.tolist, allow_nan=False) + "\n")


def load_stage_policy(path: str | Path) -> StagePolicy:
    """Read a policy that ``save_stage_policy`` or ``apportion stages --save-policy`` wrote."""
    content = read_bytes(path)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved policy: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved policy; write one with --save-policy")
    if document.get("version") != VERSION:
        raise InputError(
            f"{path} is a policy of version {document.get('version')!r}, "
            f"and this release of apportion reads version {VERSION}"
        )
    try:
        saved = _SavedPolicy.model_validate_json(json.dumps(document))
        return StagePolicy(tuple(_rule(saved, rule) for rule in saved.rules), tuple(saved.tasks))
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, OverflowError) as error:
        cause = str(error)
    raise InputError(f"{path} is damaged: {cause}")


def _fields(rule: DecisionRule) -> dict[str, Any]:
    both = vars(rule.problem) | vars(rule)
    both["upper"] = [[None if np.isinf(x) else x for x in row] for row in rule.problem.upper]
    return {name: both[name] for name in _SavedRule.model_fields}


def _rule(policy: _SavedPolicy, saved: _SavedRule) -> DecisionRule:
    n_stages, n_slots = grid = len(policy.stages), len(policy.slots)
    rows, lower, upper, weights, survival, changes = (
        _shaped(getattr(saved, name), name, grid)
        for name in ("rows", "lower", "upper", "weights", "survival", "changes")
    )
    upper[np.isnan(upper)] = np.inf
    routes = None if saved.routes is None else _shaped(saved.routes, "routes", (*grid, n_slots))
    watched = tuple(np.array(cells, dtype=np.intp) for cells in saved.watched)
    if not len(watched) == len(saved.gains) == n_stages:
        raise ValueError("watched and gains need one entry for each stage")
    if any(((w < 0) | (w >= stage * n_slots)).any() for stage, w in enumerate(watched)):
        raise ValueError("a move responds to a rate that is not from an earlier stage")
    if rows.min() < -1 or rows.max() >= len(policy.tasks) or not policy.tasks:
        raise ValueError("rows refers to a task that is not listed")
    if min(lower.min(), weights.min(), 0 if routes is None else routes.min()) < 0:
        raise ValueError("a bound or a cost is negative")
    gains = tuple(
        _shaped(block, "gains", (n_slots, len(cells)))
        for block, cells in zip(saved.gains, watched, strict=True)
    )
    labelled = saved.resource, tuple(policy.stages), tuple(policy.slots), rows.astype(np.intp)
    problem = StageProblem(*labelled, lower, upper, weights, routes, saved.supply, saved.rounding)
    return DecisionRule(problem, survival, changes, watched, gains, saved.cost)


def _shaped(values: Any, name: str, shape: tuple[int, ...]) -> Any:
    array = np.array(values, dtype=object)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")
    return array.astype(np.float64)
