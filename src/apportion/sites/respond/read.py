"""Build an incident from a scenario file and the files that it names."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from apportion.core.errors import InputError
from apportion.core.text import choose, listed
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.read import read_epidemic, read_epidemic_state
from apportion.sites.learning.store import read_policy
from apportion.sites.respond.incident import Incident
from apportion.sites.wildfire.generate import wildfire_location
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.read import read_terrain, read_wildfire_state
from apportion.sites.wildfire.state import WildfireState
from apportion.sites.wildfire.terrain import Terrain
from apportion.tables.decode import read_text

VERSION = 1

Chance = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=10**9)]
Positive = Annotated[int, Field(ge=1, le=10**9)]
Place = Annotated[list[Count], Field(min_length=2, max_length=2)]


class _Keys(BaseModel):
    """A key left at None takes the default of the object that it describes."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the named keys that the file sets."""
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}


class SiteKeys(_Keys):
    """What every ``[sites.NAME]`` may hold. A site is read from files or is a paper's location."""

    needed: ClassVar[tuple[str, ...]]
    optional: ClassVar[tuple[str, ...]]

    location: int | None = None
    state: str | None = None
    policy: str | None = None
    minimum: Count = 0
    columns: dict[str, str] = {}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.location is None and len(self.given(*self.needed)) < len(self.needed):
            raise ValueError(f"give both {' and '.join(self.needed)}, or else a location")
        if self.location is not None and (files := self.given(*self.needed, *self.optional)):
            raise ValueError(f"a location is ready-made, so it cannot have {listed(files)}")
        return self


class EpidemicKeys(SiteKeys):
    """An epidemic site."""

    needed = ("contacts", "people")
    optional = ("rates",)

    contacts: str = ""
    people: str = ""
    rates: str | None = None
    transmission: Chance | None = None
    first_cases: Count | None = None


class WildfireKeys(SiteKeys):
    """A wildfire site."""

    needed = ("fuel", "fuel_table")
    optional = ("elevation", "density")

    fuel: str = ""
    fuel_table: str = ""
    elevation: str | None = None
    density: str | None = None
    spread: Chance | None = None
    burnout: Chance | None = None
    wind_speed: float | None = None
    wind_from: float | None = None
    crew_speed: Positive | None = None
    base: Place | None = None
    ignitions: Count | None = None
    crews: list[Place] = []


class ScenarioKeys(_Keys):
    """The top of the file."""

    version: int
    kind: Literal["epidemic", "wildfire"]
    supply: Count
    steps: Positive | None = None
    period: Positive | None = None
    horizon: Positive | None = None
    episodes: Positive | None = None
    discount: Chance | None = None
    points: Positive | None = None
    method: str | None = None
    policy: str = "default"
    sites: dict[str, dict[str, Any]]


_SITE_KEYS: dict[str, type[SiteKeys]] = {"epidemic": EpidemicKeys, "wildfire": WildfireKeys}


def parse_scenario(path: Path) -> tuple[ScenarioKeys, dict[str, SiteKeys]]:
    """Check a file's keys and values; return the top, and each site's keys by its name."""
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if document.get("version", VERSION) != VERSION:
        raise InputError(
            f"{path} has version {document['version']!r}; this apportion reads version {VERSION}"
        )

    def checked(model: type[_Keys], values: Mapping[str, Any], site: str | None = None) -> Any:
        try:
            return model.model_validate(values)
        except ValidationError as error:
            # A misspelt key also makes the right one missing; the misspelling is the cause.
            first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
            place = _place(path, text, site, first["loc"])
            raise InputError(f"{place}: {_cause(first, model)}") from None

    top = checked(ScenarioKeys, document)
    model = _SITE_KEYS[top.kind]
    return top, {name: checked(model, keys, name) for name, keys in top.sites.items()}


def _place(path: Path, text: str, site: str | None, keys: Sequence[Any]) -> str:
    """The file, the site, and the key's line if it is written in the usual way."""
    start = re.search(rf"(?m)^\s*\[.*\.[\"']?{re.escape(site)}[\"']?\s*\]", text) if site else None
    key = re.compile(rf"(?m)^[ \t]*{re.escape(str(keys[0]))}[ \t]*=") if keys else None
    found = key.search(text, start.end() if start else 0) if key and (start or not site) else None
    line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
    return f"{path}{line}" + (f", site {site!r}" if site else "")


def _cause(error: Mapping[str, Any], model: type[_Keys]) -> str:
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    if error["type"] == "extra_forbidden":
        known = list(model.model_fields)
        if model is not ScenarioKeys and key in ScenarioKeys.model_fields:
            return f"the key {key!r} belongs at the top of the file, above the first site"
        near = difflib.get_close_matches(key.lower(), known, 1)
        hint = f"Did you mean {near[0]!r}?" if near else f"The keys here are {listed(known, 30)}"
        return f"unknown key {key!r}. {hint}"
    if error["type"] == "missing":
        return f"the key {key!r} is missing" + (f"; write version = {VERSION}" * (key == "version"))
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["loc"][0] == "sites":
        return "write each site as a table of its own, under a heading such as [sites.North]"
    rule = re.sub(r"^(Input|List) should", "it must", error["msg"])
    return f"{key} is {str(error['input'])[:60]!r}; {rule}"


def read_incident(path: str | Path, *, states: Mapping[str, str | Path] | None = None) -> Incident:
    """Read a scenario file (TOML). Paths inside it are relative to the file.

    Args:
        path: The file.
        states: {site: a file of its observed state}, in place of the scenario's own.
    """
    path = Path(path)
    top, entries = parse_scenario(path)
    names = list(entries)
    today = {
        names[choose(site, names, "site")]: Path(file) for site, file in (states or {}).items()
    }
    sites = {}
    for name, keys in entries.items():
        with _naming(f"{path}, site {name!r}"):
            site = _site(keys, path.parent, today.get(name, _beside(path.parent, keys.state)))
            policy = read_policy(keys.policy or top.policy, top.kind, folder=path.parent)
            sites[name] = site.with_policy(policy)
    settings = top.given("steps", "period", "horizon", "episodes", "discount", "points", "method")
    with _naming(str(path)):
        least = {name: keys.minimum for name, keys in entries.items()}
        return Incident(sites, top.supply, minimum=least, **settings)


def named_files(path: Path) -> list[Path]:
    """The tables and grids that a scenario file names."""
    return [
        path.parent / name
        for keys in parse_scenario(path)[1].values()
        for name in keys.given("state", *keys.needed, *keys.optional).values()
    ]


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _beside(folder: Path, name: str | None) -> Path | None:
    return None if name is None else folder / name


def _site(keys: SiteKeys, folder: Path, state: Path | None) -> Epidemic | Wildfire:
    if isinstance(keys, WildfireKeys):
        return _wildfire(keys, folder, state)
    assert isinstance(keys, EpidemicKeys)
    return _epidemic(keys, folder, state)


def _epidemic(keys: EpidemicKeys, folder: Path, state: Path | None) -> Epidemic:
    settings = keys.given("transmission", "first_cases")
    if keys.location is None:
        return read_epidemic(
            folder / keys.contacts,
            folder / keys.people,
            rates=_beside(folder, keys.rates),
            state=state,
            columns=keys.columns,
            **settings,
        )
    site = epidemic_location(keys.location)
    observed = read_epidemic_state(state, site, columns=keys.columns) if state else None
    return replace(site, observed=observed, **settings)


def _wildfire(keys: WildfireKeys, folder: Path, state: Path | None) -> Wildfire:
    settings: dict[str, Any] = keys.given(
        "spread", "burnout", "wind_speed", "wind_from", "crew_speed", "base", "ignitions"
    )
    ready = None if keys.location is None else wildfire_location(keys.location)
    terrain = ready.terrain if ready else _terrain(keys, folder)
    if state:
        status = read_wildfire_state(state, terrain).status
        settings["observed"] = WildfireState(status, crews=keys.crews)
    elif keys.crews:
        raise InputError("crews are part of an observed state, so give a state too")
    return replace(ready, **settings) if ready else Wildfire(terrain, **settings)


def _terrain(keys: WildfireKeys, folder: Path) -> Terrain:
    return read_terrain(
        folder / keys.fuel,
        folder / keys.fuel_table,
        elevation=_beside(folder, keys.elevation),
        density=_beside(folder, keys.density),
        columns=keys.columns,
    )
