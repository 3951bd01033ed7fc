"""What a hub says about itself: its folders, its tasks, and which models are its own ensembles."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from apportion.core.errors import InputError
from apportion.tables.decode import read_text

TABLE_ENDINGS = (".csv", ".tsv", ".gz", ".parquet", ".arrow", ".xlsx")

_UNIT_WORDS = {"wk": "week", "week": "week", "weekly": "week", "day": "day", "daily": "day"}
_COMBINES = re.compile(r"ens|lop|pool|trained|mean|median|avg|average|stack|combin")


@dataclass(frozen=True)
class HubConfig:
    """A hub's folders and settings. Only the folder of model outputs has to exist.

    Attributes:
        root: The hub's folder.
        outputs: The folder with a subfolder for each model.
        title: Its name and repository, from admin.json.
        task_ids: The columns that say what is forecast, from tasks.json.
        time_units: By target, the unit of its horizon: "day", "week" or "month".
        due: Days from a round's date to its deadline; negative if the deadline comes first.
    """

    root: Path
    outputs: Path
    title: str
    task_ids: tuple[str, ...]
    time_units: Mapping[str, str]
    due: int

    def time_unit(self, target: str) -> str:
        """The unit of a target's horizon: as configured, as its name says, or as all others'."""
        named = [_UNIT_WORDS[word] for word in re.findall(r"\w+", target) if word in _UNIT_WORDS]
        units = [self.time_units[target]] if target in self.time_units else named
        distinct = set(units or self.time_units.values())
        return distinct.pop() if len(distinct) == 1 else ""


def open_hub(folder: str | Path) -> HubConfig:
    """Find the model outputs, and read what there is of hub-config."""
    root = Path(folder)
    if not root.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    if root.resolve().name == "model-output":
        root = root.resolve().parent
    admin, tasks = (_json(root / "hub-config" / name) for name in ("admin.json", "tasks.json"))
    named = Path(str(next(_find(admin, "model_output_dir"), "model-output")))
    inside = not named.is_absolute() and ".." not in named.parts
    outputs = root / (named if inside else "model-output")
    if not outputs.is_dir():
        raise InputError(f"{folder} is not a hubverse folder: it has no {outputs.name} folder")
    ids = [name for each in _find(tasks, "task_ids") if isinstance(each, dict) for name in each]
    ends = [
        each["end"]
        for each in _find(tasks, "submissions_due")
        if isinstance(each, dict) and isinstance(each.get("end"), int) and abs(each["end"]) < 999
    ]
    title = " ".join(str(text) for key in ("name", "repository_url") for text in _find(admin, key))
    return HubConfig(
        root, outputs, title, tuple(dict.fromkeys(ids)), _units(tasks), min(ends, default=0)
    )


def _json(path: Path) -> Any:
    if not path.is_file():
        return {}
    text = read_text(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or has too long a number") from None


def _find(document: Any, key: str) -> Iterator[Any]:
    """Every value under a key, at any depth."""
    pending = [document]
    for item in pending:
        if isinstance(item, dict):
            if key in item:
                yield item[key]
            pending.extend(item.values())
        elif isinstance(item, list):
            pending.extend(item)


def _units(tasks: Any) -> dict[str, str]:
    described = [
        x for each in _find(tasks, "target_metadata") if isinstance(each, list) for x in each
    ]
    return {
        str(next(_find(item, "target"), item.get("target_id"))).casefold(): str(item["time_unit"])
        for item in described
        if isinstance(item, dict) and "time_unit" in item
    }


def tables_in(folder: Path) -> list[Path]:
    """The table files in a folder and below it, without hidden ones."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in TABLE_ENDINGS
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        and path.is_file()
    )


def own_ensembles(hub: HubConfig, models: Sequence[str]) -> tuple[str, ...]:
    """The models that the hub builds from the others.

    A model's metadata settles it. Otherwise the team, before the '-', must be the hub itself.
    """
    names = {path.name.casefold() for path in hub.outputs.iterdir()}
    words = set(re.findall(r"\w+", hub.title.casefold()))
    found = []
    for model in models:
        team, own = model.casefold().split("-", 1) if "-" in model else ("", model.casefold())
        is_hub = not team or team in words or f"{team}-baseline" in names
        is_hub = is_hub or team.endswith("hub") or team == "flusight" or own.startswith("hub")
        combines = "base" not in own and bool(_COMBINES.search(own) if team else own == "ensemble")
        declared = _declared_ensemble(hub, model)
        if (is_hub and combines) or declared:
            found.append(model)
    return tuple(found)


def _declared_ensemble(hub: HubConfig, model: str) -> bool:
    paths = (hub.root / "model-metadata" / f"{model}.{ending}" for ending in ("yml", "yaml"))
    pattern = r"""(?im)^["']?ensemble_of_hub_models["']?\s*:\s*["']?(true|yes)"""
    return any(path.is_file() and re.search(pattern, read_text(path)) for path in paths)
