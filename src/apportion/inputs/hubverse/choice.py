"""Choose one target and horizon among those that a hub's models forecast."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from apportion.core.errors import InputError
from apportion.core.text import choose
from apportion.inputs.hubverse.config import HubConfig
from apportion.tables.labels import fold, natural_key, tidy


@dataclass(frozen=True)
class ModelTask:
    """What is forecast: a target, the values of other tasks such as an age group, and a horizon.

    The horizon is None for a target that has no date, such as a season's peak.
    """

    target: str
    others: tuple[tuple[str, str], ...]
    horizon: int | None

    @property
    def label(self) -> str:
        """What ``--target`` calls it."""
        return ", ".join([self.target or "value", *(f"{k}={v}" for k, v in self.others)])

    @property
    def key(self) -> tuple[str, int | None]:
        """What its spellings in different files have in common."""
        return fold(self.label), self.horizon


def is_target(hub: HubConfig, task: ModelTask, target: str | None) -> bool:
    """Whether ``target`` is the task's label, its target or that target's ID; or is not given."""
    if target is None:
        return True
    metadata = hub.tasks.metadata(task.target, task.others)
    names = [task.label, task.target, *([metadata.id] if metadata else [])]
    return fold(tidy(target)) in map(fold, names)


def choose_task(
    hub: HubConfig, seen: Collection[ModelTask], target: str | None, horizon: int | None
) -> ModelTask:
    """The one task that fits the request; otherwise refuse, listing the choices."""
    tasks = [task for task in seen if is_target(hub, task, target)]
    if not tasks:
        labels = sorted({task.label for task in seen})
        choose(str(target), labels, "target with quantile, sample, median or mean forecasts called")
    tasks = _preferring(tasks, lambda task: fold(task.label) == fold(tidy(target or "")))
    tasks = _preferring(tasks, lambda task: hub.tasks.allows("target", task.target))
    if not (dated := [task for task in tasks if task.horizon is not None]):
        raise InputError(
            f"the target {tasks[0].label!r} has no date or horizon, so it cannot be planned event "
            "by event; choose another with --target"
        )
    fitting = [task for task in dated if horizon in (None, task.horizon)]
    fitting = _preferring(fitting, lambda task: hub.tasks.allows("horizon", str(task.horizon)))
    if len({task.key for task in fitting}) != 1:
        raise _choices(hub, dated, horizon)
    return fitting[0]


def _preferring(tasks: list[ModelTask], test: Callable[[ModelTask], bool]) -> list[ModelTask]:
    return list(filter(test, tasks)) or tasks


def _choices(hub: HubConfig, tasks: list[ModelTask], horizon: int | None) -> InputError:
    offered = []
    for label in sorted({task.label for task in tasks}, key=natural_key):
        steps = sorted({task.horizon or 0 for task in tasks if task.label == label})
        offered.append(f"{label!r} (horizons {', '.join(map(str, steps))})")
    if len(offered) == 1:
        problem = "several horizons" if horizon is None else f"no horizon {horizon} for this target"
        return InputError(f"{hub.root} has {problem}; choose one with --horizon: {offered[0]}")
    more = f"; and {len(offered) - 30} more" if len(offered) > 30 else ""
    others = sorted({name for task in tasks for name, _ in task.others})
    hint = f". If {others[0]} holds the regions, use --column region={others[0]}" if others else ""
    return InputError(
        f"{hub.root} has several targets; choose one with --target and --horizon: "
        f"{'; '.join(offered[:30])}{more}{hint}"
    )
