import pytest

from apportion.core.errors import ApportionWarning
from apportion.inputs.hubverse.demo import hub as build
from apportion.inputs.hubverse.read import hub_region_names, read_hub
from tests.tables.helpers import save


def test_the_example_is_a_hub_with_revisions_and_an_ensemble(tmp_path):
    for name, frame in build().files.items():
        save(tmp_path, frame, name)
    with pytest.warns(ApportionWarning, match="hub-ensemble"):
        panel = read_hub(tmp_path / "hub", horizon=1, exclude_regions=["US"])
    assert panel.usable_from[0, 0] == 2
    assert (panel.reported[:6] < panel.actuals[:6]).all()
    assert hub_region_names(tmp_path / "hub")["01"] == "Coast"
