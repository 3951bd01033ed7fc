"""Which models a hub builds from the others."""

import re
from collections.abc import Sequence
from contextlib import suppress

from apportion.core.errors import InputError
from apportion.inputs.hubverse.config import HubConfig
from apportion.tables.decode import read_text

_COMBINING = re.compile(
    r"ens|.*ensemble.*|lop|pool(ed)?|(un)?trained|mean|median|avg|average|stack(ed|ing)?|combin.*"
)
_SETTING = re.compile(r"""(?m)^["']?(\w+)["']?[ \t]*:[ \t]*["']?(\w+)""")


def own_ensembles(hub: HubConfig, models: Sequence[str]) -> tuple[str, ...]:
    """A model's metadata settles it; only where that is silent does its name."""
    folders = {path.name.casefold() for path in hub.outputs.iterdir()}
    declared = {model: _declared(hub, model) for model in models}
    return tuple(
        model
        for model, said in declared.items()
        if (_named_as_one(model, hub.title, folders) if said is None else said)
    )


def _declared(hub: HubConfig, model: str) -> bool | None:
    settings: dict[str, str] = {}
    for ending in ("yml", "yaml"):
        with suppress(InputError):
            text = read_text(hub.root / "model-metadata" / f"{model}.{ending}")
            settings |= dict(_SETTING.findall(text.casefold()))
    if (said := settings.get("ensemble_of_hub_models")) in ("true", "yes", "false", "no"):
        return said in ("true", "yes")
    if settings.get("team_model_designation") == "ensemble":
        return True
    return False if settings.get("ensemble_of_models") in ("false", "no") else None


def _named_as_one(model: str, title: str, folders: set[str]) -> bool:
    """Whether the team, before the '-', is the hub, and a word of the rest speaks of combining."""
    if "-" not in model:
        return model.casefold() == "ensemble"
    team, own = model.split("-", 1)
    team, words = team.casefold(), [w.casefold() for w in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", own)]
    is_hub = team in re.findall(r"\w+", title.casefold()) or f"{team}-baseline" in folders
    is_hub = is_hub or team.endswith("hub") or team == "flusight" or own.lower().startswith("hub")
    return is_hub and "base" not in own.casefold() and any(map(_COMBINING.fullmatch, words))
