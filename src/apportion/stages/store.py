"""A team policy as versioned JSON.

Version 1 holds affine rules. Version 2 adds rules for whole crews and limits on moves, and is
written only for policies that have one of those.
"""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from apportion.core.arrays import Ints
from apportion.core.errors import InputError
from apportion.core.files import write_atomically
from apportion.stages.crews.rule import CrewRule, ListedMoves, Moves, PricedMoves, TargetMoves
from apportion.stages.crews.search import MOST_UNITS
from apportion.stages.policy import DecisionRule, Rule, StagePolicy
from apportion.stages.problem import Limit, Rounding, StageProblem
from apportion.tables.decode import read_bytes

FORMAT = "apportion stage policy"
VERSIONS = (1, 2)

Grid = list[list[float]]
Count = Annotated[int, Field(ge=0, le=MOST_UNITS)]

_LARGEST = 1e100
_LARGEST_WHOLE = 2.0**62


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _SavedListed(_Strict):
    kind: Literal["listed"]
    before: list[list[list[Count]]]
    after: list[list[list[Count]]]


class _SavedTargets(_Strict):
    kind: Literal["targets"]
    targets: list[list[list[Count | Literal[-1]]]]


class _SavedPriced(_Strict):
    kind: Literal["priced"]
    ahead: list[Grid]
    lost: list[Grid]
    prices: Grid


_KINDS = {ListedMoves: "listed", TargetMoves: "targets", PricedMoves: "priced"}


class _SavedProblem(_Strict):
    """Fields of ``StageProblem`` and of every rule, with null for no upper bound."""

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


class _SavedRule(_SavedProblem):
    changes: Grid
    watched: list[list[int]]
    gains: list[Grid]


class _SavedCrewRule(_SavedProblem):
    placed: list[Count]
    moves: _SavedListed | _SavedTargets | _SavedPriced = Field(discriminator="kind")


class _SavedLimit(_Strict):
    name: str
    use: Grid
    capacity: list[float | None]


class _SavedPolicy(_Strict):
    format: str
    version: Literal[1, 2]
    stages: list[str] = Field(min_length=1)
    slots: list[str] = Field(min_length=1)
    tasks: list[str]
    rules: list[_SavedRule] = []
    crew_rules: list[_SavedCrewRule] = []
    limits: list[_SavedLimit] = []


def save_stage_policy(policy: StagePolicy, path: str | Path) -> None:
    """Write a policy as JSON, atomically. The file is all that ``next_moves`` needs.

    Args:
        policy: A plan's policy.
        path: The file to write.

    Example:
        >>> import tempfile
        >>> import polars as pl
        >>> from apportion import plan_stages
        >>> tasks = pl.DataFrame({"stage": [1, 2], "slot": "A", "min": 2, "survival": 0.5})
        >>> plan = plan_stages(tasks, supply=9, move_cost=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_stage_policy(plan.policy, f"{folder}/policy.json")
    """
    if not isinstance(policy, StagePolicy):
        raise InputError(f"policy must be a plan's .policy, not {type(policy).__name__}")
    first, crews = policy.rules[0].problem, isinstance(policy.rules[0], CrewRule)
    # A limit on the first placement alone has done its work by now.
    limits = [
        vars(limit) | {"capacity": _nulled(limit.capacity)}
        for limit in policy.limits
        if limit.on_moves
    ]
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": 2 if crews or limits else 1,
        "stages": first.stages,
        "slots": first.slots,
        "tasks": policy.names,
        "crew_rules" if crews else "rules": [_fields(rule) for rule in policy.rules],
    }
    if limits:
        document["limits"] = limits
    write_atomically(path, json.dumps(document, default=np.ndarray.tolist, allow_nan=False) + "\n")


def load_stage_policy(path: str | Path) -> StagePolicy:
    """Read a saved policy. No code in the file is run.

    Args:
        path: A file that ``save_stage_policy`` or ``apportion stages --save-policy`` wrote.

    Returns:
        The policy, for ``next_moves``.

    Example:
        >>> import tempfile
        >>> import polars as pl
        >>> from apportion import plan_stages, save_stage_policy
        >>> tasks = pl.DataFrame({"stage": [1, 2], "slot": "A", "min": 2, "survival": 0.5})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = f"{folder}/policy.json"
        ...     save_stage_policy(plan_stages(tasks, supply=9, move_cost=1).policy, path)
        ...     load_stage_policy(path)
        <StagePolicy stages=2, slots=1, resources=1>
    """
    content = read_bytes(path)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved policy: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved policy; write one with --save-policy")
    if document.get("version") not in VERSIONS:
        raise InputError(
            f"{path} is a policy of version {document.get('version')!r}, "
            f"and this release of apportion reads up to version {VERSIONS[-1]}"
        )
    try:
        return _policy(_SavedPolicy.model_validate_json(json.dumps(document)))
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, OverflowError) as error:
        cause = str(error)
    raise InputError(f"{path} is damaged: {cause}")


def _nulled(values: Any) -> Any:
    return np.where(np.isinf(values), None, values.astype(object))


def _fields(rule: Rule) -> dict[str, Any]:
    both = vars(rule.problem) | vars(rule) | {"upper": _nulled(rule.problem.upper)}
    if isinstance(rule, DecisionRule):
        return {name: both[name] for name in _SavedRule.model_fields}
    both["moves"] = {"kind": _KINDS[type(rule.moves)], **vars(rule.moves)}
    return {name: both[name] for name in _SavedCrewRule.model_fields}


def _policy(saved: _SavedPolicy) -> StagePolicy:
    if bool(saved.rules) == bool(saved.crew_rules):
        raise ValueError("it needs either rules or crew_rules")
    rules: list[Rule] = [_affine_rule(saved, rule) for rule in saved.rules]
    rules += [_crew_rule(saved, rule) for rule in saved.crew_rules]
    limits = tuple(
        Limit(
            limit.name,
            _shaped(limit.use, "use", (len(rules), len(saved.stages))),
            _shaped(limit.capacity, "capacity", (len(saved.stages),)),
        )
        for limit in saved.limits
    )
    return StagePolicy(tuple(rules), tuple(saved.tasks), limits)


def _problem(policy: _SavedPolicy, saved: _SavedProblem) -> tuple[StageProblem, Any]:
    """The problem, and its typical survival."""
    grid = len(policy.stages), len(policy.slots)
    rows, lower, upper, weights, survival = (
        _shaped(getattr(saved, name), name, grid)
        for name in ("rows", "lower", "upper", "weights", "survival")
    )
    routes = None if saved.routes is None else _shaped(saved.routes, "routes", (*grid, grid[1]))
    if rows.min() < -1 or rows.max() >= len(policy.tasks) or not policy.tasks:
        raise ValueError("rows refers to a task that is not listed")
    if min(lower.min(), upper.min(), weights.min(), 0 if routes is None else routes.min()) < 0:
        raise ValueError("a bound or a cost is negative")
    if survival.min() < 0 or survival.max() > 1 + 1e-9:
        raise ValueError("a survival rate is not from 0 to 1")
    if saved.rounding != "none" and lower.max() > _LARGEST_WHOLE:
        raise ValueError("a bound is too large for whole units")
    labelled = saved.resource, tuple(policy.stages), tuple(policy.slots), rows.astype(np.intp)
    problem = StageProblem(*labelled, lower, upper, weights, routes, saved.supply, saved.rounding)
    return problem, survival


def _affine_rule(policy: _SavedPolicy, saved: _SavedRule) -> DecisionRule:
    problem, survival = _problem(policy, saved)
    n_stages, n_slots = survival.shape
    changes = _shaped(saved.changes, "changes", survival.shape)
    watched = tuple(np.array(cells, dtype=np.intp) for cells in saved.watched)
    if not len(watched) == len(saved.gains) == n_stages:
        raise ValueError("watched and gains need one entry for each stage")
    if any(((w < 0) | (w >= stage * n_slots)).any() for stage, w in enumerate(watched)):
        raise ValueError("a move responds to a rate that is not from an earlier stage")
    if np.abs(changes[0]).sum() > 1.001 * saved.supply + n_slots * problem.slack:
        raise ValueError("it places more units than its supply")
    gains = tuple(
        _shaped(block, "gains", (n_slots, len(cells)))
        for block, cells in zip(saved.gains, watched, strict=True)
    )
    return DecisionRule(problem, survival, changes, watched, gains, saved.cost)


def _crew_rule(policy: _SavedPolicy, saved: _SavedCrewRule) -> CrewRule:
    problem, survival = _problem(policy, saved)
    placed = _shaped(saved.placed, "placed", survival.shape[1:]).astype(np.intp)
    if placed.sum() > min(saved.supply + problem.slack, MOST_UNITS):
        raise ValueError("it places more units than its supply")
    if saved.rounding == "none":
        raise ValueError("a rule for whole crews cannot count in fractions")
    moves = _moves(saved.moves, len(survival), len(placed), int(placed.sum()) + 1)
    return CrewRule(problem, survival, placed, moves, saved.cost)


def _moves(
    saved: _SavedListed | _SavedTargets | _SavedPriced, n_stages: int, n_slots: int, n_sizes: int
) -> Moves:
    if isinstance(saved, _SavedPriced):
        shape = n_stages, n_slots, n_sizes
        ahead, lost = (_shaped(getattr(saved, name), name, shape) for name in ("ahead", "lost"))
        return PricedMoves(ahead, lost, _shaped(saved.prices, "prices", (n_stages, n_sizes)))
    if isinstance(saved, _SavedTargets):
        targets = _shaped(saved.targets, "targets", (n_stages, n_sizes, n_slots)).astype(np.intp)
        fits = (targets >= 0).all(axis=-1) & (targets.sum(axis=-1) == np.arange(n_sizes))
        if not (fits | (targets < 0).all(axis=-1)).all():
            raise ValueError("its moves change the number of units")
        return TargetMoves(targets)
    if not len(saved.before) == len(saved.after) == n_stages:
        raise ValueError("before and after need one entry for each stage")

    def listed(rows: list[list[int]]) -> Ints:
        return np.array(rows, np.intp).reshape(len(rows), n_slots)

    before, after = tuple(map(listed, saved.before)), tuple(map(listed, saved.after))
    if not all(np.array_equal(a.sum(1), b.sum(1)) for a, b in zip(before, after, strict=True)):
        raise ValueError("its moves change the number of units")
    return ListedMoves(before, after)


def _shaped(values: Any, name: str, shape: tuple[int, ...]) -> Any:
    """An array of this shape, with infinity for null."""
    array = np.array(values, dtype=object)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")
    numbers = array.astype(np.float64)
    if name not in ("upper", "capacity") and (np.abs(numbers) > _LARGEST).any():
        raise ValueError(f"{name} holds a number far too large for any plan")
    return np.where(np.isnan(numbers), np.inf, numbers)
