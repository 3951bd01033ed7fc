"""A hub's folders, and its three files of settings: admin, tasks and target-data."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from apportion.core.errors import InputError
from apportion.inputs.hubverse.tasks import HubTasks, find, read_tasks
from apportion.tables.decode import read_text

TABLE_ENDINGS = (".csv", ".tsv", ".gz", ".parquet", ".pqt", ".arrow", ".xlsx")

_STRING = r'("(?:[^"\\]|\\.)*")'
_COMMENT = re.compile(_STRING + r"|//[^\n]*|/\*.*?\*/", re.DOTALL)
_LAST_COMMA = re.compile(_STRING + r"|,(?=\s*[\]}])")


@dataclass(frozen=True)
class HubConfig:
    """A hub's folders and settings. Only the folder of model outputs has to exist.

    Attributes:
        root: The hub's folder.
        outputs: The folder with a subfolder for each model.
        title: Its name and repository, from admin.json.
        tasks: What tasks.json defines.
        date_column: The header of the dates in the target data, if target-data.json gives it.
        versioned: False if target-data.json says that the time series has no versions.
    """

    root: Path
    outputs: Path
    title: str
    tasks: HubTasks
    date_column: str
    versioned: bool


def open_hub(folder: str | Path) -> HubConfig:
    """Find the model outputs, and read what there is of hub-config."""
    root = Path(folder)
    if not root.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    if root.resolve().name == "model-output":
        root = root.resolve().parent
    admin, tasks, data = (
        _json(root / "hub-config" / f"{name}.json") for name in ("admin", "tasks", "target-data")
    )
    named = Path(str(next(find(admin, "model_output_dir"), "model-output")))
    inside = not named.is_absolute() and ".." not in named.parts
    outputs = root / (named if inside and (root / named).is_dir() else "model-output")
    if not outputs.is_dir():
        raise InputError(f"{folder} is not a hubverse folder: it has no {outputs.name} folder")
    title = " ".join(str(text) for key in ("name", "repository_url") for text in find(admin, key))
    date_column = str(next(find(data, "date_col"), None) or "")
    versioned = [*find(list(find(data, "time-series")), "versioned"), *find(data, "versioned")]
    return HubConfig(
        root, outputs, title, read_tasks(tasks, date_column), date_column, versioned[:1] != [False]
    )


def _json(path: Path) -> Any:
    """Comments and trailing commas are allowed, since live hubs have them."""
    if not path.is_file():
        return {}
    text = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), read_text(path))
    try:
        return json.loads(_LAST_COMMA.sub(lambda found: found[1] or "", text), strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or has too long a number") from None


def tables_in(folder: Path) -> list[Path]:
    """The table files in a folder and below it, without hidden ones."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in TABLE_ENDINGS
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        and path.is_file()
    )
