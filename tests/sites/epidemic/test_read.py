import numpy as np
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.epidemic.read import epidemic_tables, read_epidemic
from apportion.sites.epidemic.state import GroupRates
from apportion.sites.simulate.model import simulate_site

FILES = {
    "people": "node,group\nAnn,Teen\nBo,adult\nCy,elderly\nDi,adult\n",
    "contacts": "source,target\nAnn,Bo\nbo,Cy\n",
}


@pytest.fixture
def read(tmp_path):
    def run(**files):
        paths = {name: tmp_path / f"{name}.csv" for name in FILES | files}
        for name, text in (FILES | files).items():
            paths[name].write_text(text)
        return read_epidemic(**paths, first_cases=1)

    return run


def test_a_generated_town_survives_the_trip_through_tables():
    town = epidemic_location(2)
    runs = [
        simulate_site(s, 1, episodes=50) for s in (town, read_epidemic(**epidemic_tables(town)))
    ]
    np.testing.assert_array_equal(runs[0].losses, runs[1].losses)


def test_labels_match_in_any_case_and_a_loner_is_kept(read):
    site = read()
    assert (site.labels, site.contacts.tolist()) == (["Ann", "Bo", "Cy", "Di"], [[0, 1], [1, 2]])
    assert site.rates["Teen"].mortality == 0.001


@pytest.mark.parametrize("scale", [1, 3600])
def test_weights_are_relative_to_their_mean(read, scale):
    site = read(contacts=f"source,target,weight\nAnn,Bo,{scale}\nBo,Cy,{3 * scale}\n")
    assert site.transmission == pytest.approx([1 - 0.98**0.5, 1 - 0.98**1.5])


def test_a_contact_may_have_its_own_chance(read):
    site = read(contacts="source,target,probability\nAnn,Bo,1\nBo,Cy,0.25\n")
    assert site.transmission.tolist() == [1, 0.25]


def test_any_group_can_have_rates(read):
    site = read(
        people="node,group\nAnn,nurse\nBo,ill\nCy,ill\n",
        rates="group,mortality,recovery\nnurse,0.002,\nill,0.2,5\n",
    )
    assert site.rates == {"nurse": GroupRates(0.002, 14), "ill": GroupRates(0.2, 5)}


def test_an_observed_state(read):
    state = read(state="node,status,steps_ill\nCy,Infected,4\nAnn,3,\n").start()
    assert (state.status.tolist(), state.steps_ill.tolist()) == ([3, 0, 1, 0], [0, 0, 4, 0])


@pytest.mark.parametrize(
    ("files", "message", "contacts"),
    [
        ({"contacts": "source,target\nAnn,Bo\nBo,Ann\n"}, "each counts once", 1),
        ({"contacts": "source,target\nAnn,Bo\nCy,Cy\n"}, "with themselves", 1),
        ({"contacts": "source,target\n"}, "cannot spread", 0),
        ({"contacts": "source,target,minutes\nAnn,Bo,3\n"}, "weight=minutes", 1),
        ({"people": "node,group\nAnn,IT\nBo,IT\nCy,teen\n"}, "'IT', so the adult rates", 2),
        ({"state": "node,status\nAnn,infected\n"}, "just fallen ill", 2),
        ({"state": "node,status\nAnn,dead\n"}, "nobody is infected", 2),
    ],
)
def test_assumptions_are_stated(read, files, message, contacts):
    with pytest.warns(ApportionWarning, match=message):
        assert len(read(**files).contacts) == contacts


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"contacts": "source,target\nAnn,Bo\nBo,Zed\n"}, "row 3: the target 'Zed' is not in"),
        ({"contacts": "source,target,transmission\nAnn,Bo,1.5\n"}, "row 2: transmission is 1.5"),
        ({"contacts": "source,target,weight\nAnn,Bo,-1\n"}, "row 2: weight is -1"),
        ({"contacts": "source,target,weight\nAnn,Bo,0\n"}, "every weight is 0"),
        ({"contacts": "source,target,weight,transmission\nAnn,Bo,1,1\n"}, "keep one"),
        ({"people": "node,group\n"}, "lists nobody"),
        ({"people": FILES["people"] + "Bo,teen\n"}, "row 6: conflicting duplicate"),
        ({"rates": "group,mortality\nteen,1.2\n"}, "row 2: mortality is 1.2"),
        ({"rates": "group,mortality\nteen,0\nadult,0\n"}, "row 4: the group 'elderly' has no"),
        ({"state": "node,status\nAnn,infectd\n"}, "row 2: .*Did you mean 'infected'"),
        ({"state": "node,status,steps_ill\nAnn,infected,-2\n"}, "steps_ill is -2"),
        ({"state": "node,status\nZed,infected\n"}, "'Zed' is not in"),
    ],
)
def test_bad_input_is_named(read, files, message):
    with pytest.raises(InputError, match=message):
        read(**files)
