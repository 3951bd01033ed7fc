import numpy as np
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.pages.content import Chart, Table
from apportion.sites.district.travel import foreseen
from apportion.sites.respond.incident import decide_shares
from apportion.sites.respond.page import today_page
from apportion.sites.respond.read import named_files, read_incident
from apportion.sites.respond.rolling import _World, respond

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")

TOP = 'version = 1\nkind = "epidemic"\nsupply = 500\nhorizon = 21\nobjective = "infections"\n'
TABLE = '[districts]\nfit = "cases.csv"\npopulation = "people.csv"\n'
SERIES = {"Over": [900, 400, 100, 20, 3, 0], "Rising": [10, 22, 40, 90, 170, 330]}


@pytest.fixture
def scenario(tmp_path):
    def write(
        text, series=SERIES, people="district,population\nOver,90000\nRising,50000\n", **more
    ):
        rows = [f"{name},{at},{n}" for name, own in series.items() for at, n in enumerate(own)]
        files = {"cases": "\n".join(["district,week,cases", *rows]), "people": people, **more}
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "a.toml").write_text(TOP + text)
        return tmp_path / "a.toml"

    return write


def test_doses_go_where_the_outbreak_grows_and_the_page_shows_why(scenario):
    decision = decide_shares(read_incident(scenario(TABLE + "reported = 0.25")))
    assert decision.allocation == {"Over": 0, "Rising": 500}
    assert not decision.notes
    page = today_page(decision)
    assert list(page.blocks(Table))[1].frame["reproduction"].gt(1).to_list() == [False, True]
    assert next(page.blocks(Chart)).title == "Fit and outlook"
    assert len(decision.plot().axes) == 2


def test_a_site_of_its_own_is_the_same_as_its_row_of_a_table(scenario):
    own = "week,cases\n" + "\n".join(f"{at},{n}" for at, n in enumerate(SERIES["Rising"]))
    people = "district,group,population,vaccinated,reported\nRising,adult,40000,,0.5\n"
    site = '[sites.Own]\nfit = "own.csv"\nreported = 0.5\nvaccinated = { elderly = 900 }\n'
    path = scenario(
        f"{TABLE}{site}population = {{ adult = 40000, elderly = 10000 }}",
        {"Rising": SERIES["Rising"]},
        people + "Rising,elderly,10000,900,\n",
        own=own,
    )
    first, second = read_incident(path).sites.values()
    assert np.array_equal(first.present.ill, second.present.ill)


def test_it_says_whether_the_shares_rest_on_full_reporting(scenario):
    assert "do not depend" in decide_shares(read_incident(scenario(TABLE))).notes[0]
    # If most cases are missed, nearly everybody in the small district has had it.
    series = {"Small": [100, 200, 400, 700, 1000], "Large": [500, 900, 1700, 3000, 5000]}
    path = scenario(TABLE, series, "district,population\nSmall,11000\nLarge,150000\n")
    with pytest.warns(ApportionWarning, match="The shares depend on"):
        decide_shares(read_incident(path))


def test_the_charge_for_harm_next_door_is_what_the_joined_world_shows(scenario):
    series = {"Over": [0] * 6, "Rising": SERIES["Rising"]}
    travel = "from,to,travellers\nOver,Rising,3000\n"
    path = scenario(
        f'steps = 21\ntravel = "travel.csv"\n{TABLE}reported = 0.5', series, travel=travel
    )
    assert path.with_name("travel.csv") in named_files(path)
    incident = read_incident(path)
    assert incident.sites["Over"].links.shares == {"Rising": 1500 / 90000}
    saved = []
    for run in range(30):
        world = _World(incident, 0, run)
        site = foreseen(incident.sites, world.start, 0, 21)["Rising"]
        ahead = {"steps": 21, "seed": world.seeds["Rising"], "episodes": range(run, run + 1)}
        gains = [
            [world.play(lambda *_, y=y: np.array([0, y])) for y in (0, 2000)],
            [site.utilities(world.start["Rising"], y, **ahead)[0] for y in (0, 2000)],
            [
                site.advance(world.start["Rising"], y, steps=21, seed=ahead["seed"], episode=run)[1]
                for y in (0, 2000)
            ],
        ]
        saved.append(np.diff(gains)[:, 0])
    joined, charged, alone = np.mean(saved, axis=0)
    assert charged > alone
    assert charged - alone == pytest.approx(joined - alone, rel=0.5)
    assert respond(incident, runs=1).utilities["market"][0] < 0


@pytest.mark.parametrize(
    ("text", "files", "message"),
    [
        (TABLE, {"people": "district,population\nOver,9000\n"}, "cases.csv, row 8: .*'Rising'"),
        (TABLE, {"series": {"Over": [1, 2]}}, "people.csv, row 3: 'Rising' has no counts"),
        (TABLE, {"people": "district,population\nOver,9\nRising,1e5\n"}, "row 2: .*add up"),
        (TABLE + "transmission = 0.1", {}, "cannot have 'transmission'"),
        ("[sites.A]\npopulation = 100", {}, "'fit' is missing"),
        ('travel = "t.csv"\n' + TABLE, {"t": "from,to,people\nOver,Moon,1"}, "row 2: .*'Moon'"),
        ('travel = "t.csv"\n' + TABLE, {"t": "from,to,people\nOver,Rising,1e6"}, "on one day"),
    ],
)
def test_bad_tables_are_refused_by_row(scenario, text, files, message):
    with pytest.raises(InputError, match=message):
        read_incident(scenario(text, **files))
