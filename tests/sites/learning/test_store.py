import io
import json
import zipfile

import numpy as np
import pytest

import apportion
from apportion.sites.learning.store import read_policy


def rewritten(source, path, **changes):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for name, content in ({n: old.read(n) for n in old.namelist()} | changes).items():
            new.writestr(name, content)
    return path


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("site", "mean"),
    [(apportion.epidemic_location(1), 3.2), (apportion.wildfire_location(1), 86.6)],
)
def test_version_1_still_acts_as_it_did(stored_policy, site, mean):
    """A change to any feature would show here, and needs a new version of the format."""
    trained = site.with_policy(apportion.load_policy(stored_policy(site.kind)))
    assert apportion.simulate_site(trained, 2, episodes=100).mean == pytest.approx(mean, rel=0.005)


def test_weights_survive_saving(stored_policy, tmp_path):
    policy = apportion.load_policy(stored_policy("wildfire"))
    apportion.save_policy(policy, tmp_path / "copy")
    np.testing.assert_equal(apportion.load_policy(tmp_path / "copy").weights, policy.weights)


def test_no_damage_goes_unnoticed(stored_policy, tmp_path):
    path, rng = tmp_path / "town.policy", np.random.default_rng(0)
    policy = apportion.load_policy(stored_policy("epidemic"))
    apportion.save_policy(policy, path)
    whole, refusals = path.read_bytes(), []
    for place in rng.integers(len(whole), size=150):
        flipped = whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        for content in (flipped, whole[:place]):
            path.write_bytes(content)
            try:
                np.testing.assert_equal(apportion.load_policy(path).weights, policy.weights)
            except apportion.InputError as error:
                refusals.append(str(error))
    assert len(refusals) > 280
    assert all("town.policy" in refusal for refusal in refusals)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("settings.json", b"[]", "not a trained policy"),
        (
            "settings.json",
            json.dumps({"format": "apportion trained policy", "version": 3}),
            "version 3",
        ),
        ("settings.json", json.dumps({"format": "apportion trained policy", "version": 1}), "kind"),
        ("first.bias.npy", npy(np.zeros(3, np.float32)), r"'first.bias'.*shape \(32,\)"),
        ("first.bias.npy", npy(np.full(32, np.nan, np.float32)), "not all numbers"),
        ("first.bias.npy", npy(np.array([{}], object)), "allow_pickle=False"),
    ],
)
def test_wrong_contents_are_named(stored_policy, tmp_path, name, content, message):
    path = rewritten(stored_policy("epidemic"), tmp_path / "bad", **{name: content})
    with pytest.raises(apportion.InputError, match=message):
        apportion.load_policy(path)


def test_a_policy_is_a_name_or_a_path_of_the_right_kind(stored_policy):
    path = stored_policy("wildfire")
    assert read_policy("Random", "wildfire") == "random"
    assert read_policy(path.name, "wildfire", folder=path.parent).kind == "wildfire"
    with pytest.raises(apportion.InputError, match="trained for wildfire, not for epidemic"):
        read_policy(str(path), "epidemic")
    with pytest.raises(apportion.InputError, match=r"Did you mean 'default'.*is no file"):
        read_policy("defalt", "epidemic")
