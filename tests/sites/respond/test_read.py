from pathlib import Path

import pytest

from apportion.core.errors import InputError
from apportion.sites.respond.read import read_incident

VERSION_1 = Path(__file__).parents[2] / "fixtures" / "scenario-v1.toml"


def test_version_1_opens():
    incident = read_incident(VERSION_1)
    settings = ("supply", "steps", "period", "horizon", "episodes", "discount", "points", "method")
    assert [getattr(incident, name) for name in settings] == [5, 12, 4, 8, 10, 0.95, 4, "samples"]
    assert incident.minimums.tolist() == [1, 0]
    west, east = incident.sites["West Ridge"], incident.sites["East"]
    assert (west.policy, east.policy) == ("nearest-fire", "default")
    assert (west.spread, west.burnout, west.wind_speed, west.wind_from) == (0.2, 0.3, 4, 180)
    assert (west.crew_speed, tuple(west.base), west.ignitions) == (2, (1, 2), 3)


def test_files_are_found_beside_the_scenario(tmp_path):
    (tmp_path / "p.csv").write_text("who,group\nann,nurse\nbob,nurse\n")
    (tmp_path / "c.csv").write_text("source,target\nann,bob\n")
    (tmp_path / "r.csv").write_text("group,mortality\nnurse,0.25\n")
    for person in ("ann", "bob"):
        (tmp_path / f"{person}.csv").write_text(f"who,status,steps_ill\n{person},infected,2\n")
    path = tmp_path / "ward.toml"
    path.write_text(
        'version = 1\nkind = "epidemic"\nsupply = 1\n[sites.Ward]\npeople = "p.csv"\n'
        'contacts = "c.csv"\nrates = "r.csv"\nstate = "ann.csv"\ncolumns = { node = "who" }\n'
    )
    ward = read_incident(path).sites["Ward"]
    assert (ward.rates["nurse"].mortality, ward.observed.status.tolist()) == (0.25, [1, 0])
    today = read_incident(path, states={"ward": tmp_path / "bob.csv"}).sites["Ward"]
    assert today.observed.status.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("supply", "suply", "line 3: unknown key 'suply'. Did you mean 'supply'"),
        ("burnout", "burn_out", "line 16, site 'West Ridge': unknown key 'burn_out'. Did you"),
        ("ignitions", "horizon", "'horizon' belongs at the top"),
        ("spread = 0.2", "spread = 1.2", "line 15, site 'West Ridge': spread is '1.2'; it must be"),
        ("supply = 5", "supply = 5.5", "supply is '5.5'; it must be a valid integer"),
        ("supply = 5", "supply = = 5", "not valid TOML.*line 3"),
        ("version = 1", "version = 2", "has version 2; this apportion reads version 1"),
        ("version = 1", "", "'version' is missing"),
        ('"wildfire"', '"flood"', "'epidemic' or 'wildfire'"),
        ("location = 2", "", "site 'East': give fuel, or else a location"),
        ("location = 2", 'location = 2\nfuel = "a"', "cannot have 'fuel'"),
        ("location = 2", 'fuel = "gone.asc"\nfuel_table = "b"', "site 'East'.*gone.asc"),
        ("location = 2", "location = 2\ncrews = [[1, 1]]", "give a state too"),
        ("[sites.East]", "[[sites.East]]", r"such as \[sites.North\]"),
        ("[1, 2]", "[1, 99]", "site 'West Ridge': base has row 1, column 99"),
        ("nearest-fire", "nearest-fir", "nearest-fire"),
        ('"samples"', '"auction"', "there is no method 'auction'"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    path = tmp_path / "fires.toml"
    path.write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"fires.toml.*{message}"):
        read_incident(path)
