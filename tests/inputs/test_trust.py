import numpy as np
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.trust import read_trust
from tests.tables.helpers import quietly, save


@pytest.fixture
def read(tmp_path):
    return lambda text: read_trust(save(tmp_path, text), ["01", "02"], ["alpha", "beta"])


def test_one_trust_for_all_regions(read):
    np.testing.assert_allclose(quietly(read, "Model,Weight\nBETA,3\nalpha,1"), [[0.25, 0.75]] * 2)


def test_a_region_overrides_the_general_rows(read):
    text = "source,trust,region\nbeta,4,2\nalpha,1,\nbeta,1,NA\nalpha,7,US\nalpha,1,01"
    np.testing.assert_allclose(quietly(read, text), [[0.5, 0.5], [0.2, 0.8]])


def test_gaps_are_named(read):
    with pytest.warns(ApportionWarning) as caught:
        np.testing.assert_allclose(read("source,trust,region\nbeta,2,01"), [[0, 1], [0.5, 0.5]])
    assert "'alpha'" in str(caught[0].message)
    assert "'02'" in str(caught[1].message)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("alpha,1\nbetta,1", "row 3: source 'betta'.*Did you mean 'beta'"),
        ("alpha,-1", "row 2: trust is -1"),
        ("alpha,1\nalpha,2", "row 3: conflicting"),
        ("alpha,0\nbeta,0", "every trust is 0"),
        ("", "no rows"),
    ],
)
def test_refusals(read, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(f"source,trust\n{rows}")
