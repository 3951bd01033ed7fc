"""Build an incident from a scenario file and the files that it names."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from apportion.core.errors import InputError
from apportion.core.text import choose, listed
from apportion.sites.district.read import read_district, read_districts, with_travel
from apportion.sites.learning.store import read_policy
from apportion.sites.read import build_site
from apportion.sites.respond.incident import Incident
from apportion.tables.decode import read_text

VERSION = 1

Chance = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=10**9)]
Positive = Annotated[int, Field(ge=1, le=10**9)]
Point = Annotated[list[float], Field(min_length=2, max_length=2)]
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
    series: ClassVar[str]

    location: int | None = None
    state: str | None = None
    policy: str | None = None
    minimum: Count = 0
    columns: dict[str, str] = {}
    substeps: Positive | None = None

    def files(self, folder: Path) -> dict[str, Path]:
        """The files that it names, by key."""
        names = self.given("state", self.series, *self.needed, *self.optional)
        return {key: folder / name for key, name in names.items()}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.location is None and len(self.given(*self.needed)) < len(self.needed):
            raise ValueError(f"give {' and '.join(self.needed)}, or else a location")
        if self.location is not None and (files := self.given(*self.needed, *self.optional)):
            raise ValueError(f"a location is ready-made, so it cannot have {listed(files)}")
        return self


class EpidemicKeys(SiteKeys):
    """An epidemic site."""

    needed = ("contacts", "people")
    optional = ("rates",)
    series = "fit"

    reported: Chance | None = None
    contacts: str = ""
    people: str = ""
    rates: str | None = None
    transmission: Chance | None = None
    first_cases: Count | None = None
    reproduction_number: float | None = None
    fit: str | None = None
    latency: Count | None = None
    efficacy: Chance | None = None
    vaccine_delay: Count | None = None


class _DiseaseKeys(SiteKeys):
    """What one district shares with a table of them. Neither has a state: the counts give it."""

    needed = ()
    optional: ClassVar[tuple[str, ...]] = ("rates",)
    series = "fit"

    fit: str
    rates: str | None = None
    reported: Chance | None = None
    latency: Count | None = None
    efficacy: Chance | None = None
    vaccine_delay: Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_no_people(cls, keys: Mapping[str, Any]) -> Mapping[str, Any]:
        others = {*EpidemicKeys.model_fields} - {*cls.model_fields}
        if extra := [key for key in keys if key in others | {"location", "state", "substeps"}]:
            raise ValueError(
                f"a district is known by its counts, so it cannot have {listed(extra)}"
            )
        return keys


class DistrictKeys(_DiseaseKeys):
    """An epidemic site with a population."""

    population: float | dict[str, float]
    vaccinated: float | dict[str, float] = 0


class DistrictsKeys(_DiseaseKeys):
    """``[districts]``: a site for each district in a table."""

    optional = ("rates", "population")

    population: str | None = None


class WildfireKeys(SiteKeys):
    """A wildfire site."""

    needed = ("fuel",)
    optional = ("fuel_table", "elevation", "density", "values")
    series = "wind"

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
    ignition: Point | list[Point] | None = None
    base_at: Point | None = None
    values: str | None = None
    moisture: float | list[float] | None = None
    wind: str | None = None
    wind_adjustment: Chance | None = None
    travel_speed: float | None = None
    line_rate: float | None = None
    rate_sd: float | None = None
    direction_sd: float | None = None
    model: str | None = None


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
    objective: str | None = None
    step_minutes: float | None = None
    travel: str | None = None
    districts: dict[str, Any] | None = None
    sites: dict[str, dict[str, Any]] = {}


_TABLE = "[districts]"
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
    if top.kind == "epidemic" and top.step_minutes is not None:
        raise InputError(f"{_place(path, text, None, ['step_minutes'])}: step_minutes is for fires")
    if top.kind == "wildfire" and (extra := list(top.given("travel", "districts"))):
        raise InputError(f"{_place(path, text, None, extra)}: {extra[0]} is for epidemics")
    if not top.given("sites", "districts"):
        raise InputError(f"{path}: the key 'sites' is missing; add one such as [sites.North]")
    entries = {}
    for name, keys in top.sites.items():
        district = top.kind == "epidemic" and "population" in keys
        entries[name] = checked(DistrictKeys if district else _SITE_KEYS[top.kind], keys, name)
    if top.districts is not None:
        entries[_TABLE] = checked(DistrictsKeys, top.districts, _TABLE)
    return top, entries


def _place(path: Path, text: str, site: str | None, keys: Sequence[Any]) -> str:
    """The file, the site, and the key's line if it is written in the usual way."""
    start = re.search(rf"(?m)^\s*\[.*\.[\"']?{re.escape(site)}[\"']?\s*\]", text) if site else None
    key = re.compile(rf"(?m)^[ \t]*{re.escape(str(keys[0]))}[ \t]*=") if keys else None
    found = key.search(text, start.end() if start else 0) if key and (start or not site) else None
    line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
    return f"{path}{line}" + (f", site {site!r}" if site else "")


def _cause(error: Mapping[str, Any], model: type[_Keys]) -> str:
    parts = [part for part in error["loc"] if isinstance(part, str)]
    unions = ("ignition", "moisture", "population", "vaccinated")
    key = parts[0] if parts and parts[0] in unions else ".".join(parts)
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

    Returns:
        The sites, the supply and the planner's settings.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> text = 'version = 1\\nkind = "epidemic"\\nsupply = 4\\n[sites.Town]\\nlocation = 1'
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = Path(folder, "towns.toml").write_text(text)
        ...     list(read_incident(Path(folder, "towns.toml")).sites)
        ['Town']
    """
    path = Path(path)
    top, entries = parse_scenario(path)
    names = list(entries)
    today = {
        names[choose(site, names, "site")]: Path(file) for site, file in (states or {}).items()
    }
    sites: dict[str, Any] = {}
    least: dict[str, int] = {}
    for name, keys in entries.items():
        with _naming(f"{path}, site {name!r}"):
            given = keys.given(*keys.model_fields_set - {"policy", "minimum"})
            given |= keys.files(path.parent) | top.given("objective", "step_minutes")
            if name in today:
                given.pop("ignition", None)
                given["state"] = today[name]
            built = _build(name, keys, top, given, path.parent)
            if twice := built.keys() & sites.keys():
                raise InputError(f"{listed(sorted(twice))} is also a site of its own")
        sites |= built
        least |= dict.fromkeys(built, keys.minimum)
    if top.travel is not None:
        sites = with_travel(sites, path.parent / top.travel)
    settings = top.given("steps", "period", "horizon", "episodes", "discount", "points", "method")
    with _naming(str(path)):
        return Incident(sites, top.supply, minimum=least, **settings)


def _build(
    name: str, keys: SiteKeys, top: ScenarioKeys, given: dict[str, Any], folder: Path
) -> Mapping[str, Any]:
    """The site, or the table of districts, that one heading describes."""
    policy = keys.policy or top.policy
    if not isinstance(keys, _DiseaseKeys):
        site = build_site(top.kind, given)
        return {name: site.with_policy(read_policy(policy, top.kind, folder=folder))}
    if "state" in given:
        raise InputError("a district takes no state; add today's cases to its counts")
    if isinstance(keys, DistrictsKeys):
        return read_districts(**given, policy=policy)
    return {name: read_district(**given, policy=policy)}


def named_files(path: Path) -> list[Path]:
    """The tables and grids that a scenario file names."""
    top, sites = parse_scenario(path)
    files = [file for keys in sites.values() for file in keys.files(path.parent).values()]
    return files + ([path.parent / top.travel] if top.travel else [])


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
