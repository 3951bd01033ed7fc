import re
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest

import apportion
from apportion.sites.learning.store import load_checkpoint

TOWN = apportion.epidemic_location(1)
BRIEF = {"units": 1, "steps": 10, "episodes": 20, "timesteps": 500, "imitate": False}


def same_weights(first, second):
    return all(np.array_equal(array, second.weights[name]) for name, array in first.weights.items())


@pytest.mark.parametrize("site", [TOWN, apportion.wildfire_location(2)], ids=lambda site: site.kind)
def test_ppo_alone_improves_on_its_start(site):
    training = apportion.train_policy(
        site, timesteps=20_000, units=[2], imitate=False, episodes=300, seed=1
    )
    first, *_, last = training.curve["losses"]
    assert last < 0.8 * first
    assert training.comparison.filter(policy="random")["excess_low"].item() > 0


def test_our_training_improves_on_the_hand_written_policy():
    training = apportion.train_policy(
        apportion.epidemic_location(2), timesteps=30_000, units=[1], episodes=3000
    )
    assert training.comparison.filter(policy="default")["excess_low"].item() > 0
    assert re.search(r"default policy has \d\d% of the gain on oldest-first", training.summary())


def test_a_fixed_start_is_the_site_with_that_state_observed():
    observed = replace(TOWN, observed=TOWN.start(seed=3))
    fixed = apportion.train_policy(TOWN, seed=3, fixed_start=True, **BRIEF)
    plain = apportion.train_policy(observed, seed=3, **BRIEF)
    assert same_weights(fixed.policy, plain.policy)
    assert fixed.comparison.equals(plain.comparison)


@pytest.mark.parametrize("as_published", [False, True])
def test_it_trains_on_an_epidemic_beyond_the_papers(as_published):
    town = replace(TOWN, latency=2, efficacy=0.5, substeps=2, objective="infections")
    training = apportion.train_policy(town, **BRIEF, as_published=as_published)
    assert "infections" in training.plot().axes[0].get_ylabel()
    assert training.comparison.filter(policy="none")["excess"].item() > 0


def test_a_seed_fixes_the_result():
    first, again, other = (apportion.train_policy(TOWN, seed=s, **BRIEF).policy for s in (3, 3, 4))
    assert same_weights(first, again)
    assert not same_weights(first, other)


@pytest.fixture
def ctrl_c():
    """Python's usual handler, which a process started in the background does not have."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_keeps_a_checkpoint_that_resumes(ctrl_c, tmp_path):
    out = tmp_path / "town.policy"

    def press(seconds, timesteps, losses):
        if timesteps:
            ctrl_c()

    with pytest.raises(KeyboardInterrupt):
        apportion.train_policy(TOWN, **BRIEF | {"timesteps": 30_000}, out=out, progress=press)
    cut = load_checkpoint(out)
    assert 0 < cut.progress.timesteps < 30_000
    with pytest.raises(apportion.InputError, match="Add --resume"):
        apportion.train_policy(TOWN, **BRIEF, out=out)
    with pytest.raises(apportion.InputError, match="trained with seed 0"):
        apportion.train_policy(TOWN, **BRIEF, out=out, resume=True, seed=8)
    with pytest.raises(apportion.InputError, match="trained without --as-published"):
        apportion.train_policy(TOWN, **BRIEF, out=out, resume=True, as_published=True)

    training = apportion.train_policy(TOWN, timesteps=1, episodes=5, out=out, resume=True)
    done = load_checkpoint(out)
    assert done.progress.finished
    assert done.progress.timesteps == cut.progress.timesteps + 1536
    assert done.progress.curve[:-1] == cut.progress.curve
    assert done.trainer["first.weight.step"] == cut.trainer["first.weight.step"] + 4
    assert same_weights(training.policy, done.policy)
    for name, array in cut.policy.weights.items():
        assert np.abs(done.policy.weights[name] - array).max() < 0.03


def test_an_early_ctrl_c_leaves_an_older_policy_alone(ctrl_c, stored_policy, tmp_path):
    out, older = tmp_path / "town.policy", stored_policy("epidemic").read_bytes()
    out.write_bytes(older)
    with pytest.warns(match="will replace"), pytest.raises(KeyboardInterrupt):
        apportion.train_policy(TOWN, timesteps=500, out=out, progress=ctrl_c)
    assert out.read_bytes() == older


def test_a_file_that_is_no_policy_is_not_replaced(tmp_path):
    (out := tmp_path / "cases.csv").write_text("node,status")
    with pytest.raises(apportion.InputError, match="left alone"):
        apportion.train_policy(TOWN, **BRIEF, out=out)


def test_the_first_releases_checkpoint_resumes_even_on_another_site(stored_policy, tmp_path):
    out = tmp_path / "town.policy"
    out.write_bytes(stored_policy("epidemic").read_bytes())
    before = load_checkpoint(out).progress.timesteps
    with pytest.warns(apportion.ApportionWarning, match="not the site"):
        training = apportion.train_policy(
            replace(TOWN, transmission=0.03), timesteps=1, episodes=5, out=out, resume=True
        )
    assert training.curve["timesteps"][-1] > before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seconds": 0}, "seconds is 0"),
        ({"units": [0]}, "units is 0"),
        ({"units": []}, "units is empty"),
        ({"steps": 10**6}, "at most 100,000"),
        ({"resume": True}, "resume needs out"),
        ({"site": replace(TOWN, first_cases=0)}, "nothing is lost"),
        (
            {
                "site": apportion.generate_epidemic(teens=0, adults=2001, elderly=0),
                "as_published": True,
            },
            "at most 2,000",
        ),
        (
            {"site": apportion.Wildfire(apportion.generate_terrain(8, 8)), "as_published": True},
            "--model paper",
        ),
        ({"site": "town"}, "Epidemic or a Wildfire"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(apportion.InputError, match=message):
        apportion.train_policy(**{"site": TOWN} | BRIEF | change)


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    for name in ("learner", "envs"):
        monkeypatch.delitem(sys.modules, f"apportion.sites.learning.{name}", raising=False)
    for name in ("torch", "gymnasium"):
        monkeypatch.setitem(sys.modules, name, None)
    for call in (lambda: apportion.train_policy(TOWN), apportion.register_envs):
        with pytest.raises(apportion.MissingExtraError, match="'rl' extra"):
            call()
