import re
from types import SimpleNamespace

import pytest

import apportion
from apportion.pages.content import Table
from apportion.pages.html import render_page
from apportion.studies import disasters, epidemic, wildfire
from apportion.studies.options import StudyOptions


def tables_and_figures(study, **options):
    page = study.run(StudyOptions(quick=True, **options))
    blocks = [block for section in page.sections for block in section.blocks]
    tables = {block.title: block.frame for block in blocks if isinstance(block, Table)}
    return tables, set(re.findall(r"Figure (\d+):", render_page(page)))


def test_epidemic():
    tables, figures = tables_and_figures(epidemic)
    assert figures == {"3", "4", "5", "6"}
    for _, none, random, oldest, default in tables["Mean deaths"].iter_rows():
        assert none > random > oldest > default
    graphs = tables["Table I"]
    assert graphs["ad"].to_list() == pytest.approx(graphs["paper_ad"].to_list(), abs=0.1)
    assert tables["Doses a step"]["step 0"].sum() == 6


def test_wildfire():
    tables, figures = tables_and_figures(wildfire)
    assert figures == {"7", "8", "9", "10"}
    curves = tables["Minus discounted cells burned in 24 steps"]
    windy, calm = (curves[site][-1] - curves[site][0] for site in ("Loc. 1", "Loc. 2"))
    assert windy > calm > 0
    exact, iterated = tables["Exact clearing and the paper's iteration"]["utility"]
    assert iterated == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("study", [epidemic, wildfire], ids=["epidemic", "wildfire"])
def test_a_given_policy_makes_the_curves_and_plays_the_market(study, stored_policy, monkeypatch):
    incidents = []

    def respond(incident, **options):
        incidents.append(incident)
        return apportion.respond(incident, **options)

    monkeypatch.setattr(study, "respond", respond)
    path = stored_policy(study.__name__.rpartition(".")[2])
    tables, _ = tables_and_figures(study, policy=path)
    assert (tables["What each trained policy saves"].filter(rival="random")["saves"] > 0).all()
    (incident,) = incidents
    assert incident.method == "iterate"
    assert all(isinstance(site.policy, apportion.LearnedPolicy) for site in incident.sites.values())


def test_both_trainings_are_compared_and_the_sites_follow_the_papers(monkeypatch):
    def train(site, *, as_published, timesteps, **_):
        assert timesteps == 7
        return SimpleNamespace(policy="random" if as_published else "default")

    monkeypatch.setattr(disasters, "train_policy", train)
    sites, options = {"a": apportion.epidemic_location(1)}, StudyOptions(train=True, timesteps=7)
    trained = disasters.trained_policies(sites, options)
    assert disasters.following(sites, trained)["a"].policy == "random"
    losses = disasters.policy_losses(sites, trained, 1, 200, options)
    text, _ = disasters.standing_blocks(losses, trained, "epidemic")
    assert (
        "'as published' beats random at 0 and loses to it at 0; beats oldest-first at 0 and" in text
    )
    assert "'ours' beats random at 1 and loses to it at 0; beats oldest-first at 1 and" in text
