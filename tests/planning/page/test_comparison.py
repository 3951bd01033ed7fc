import polars as pl
import pytest

from apportion.planning.page import comparison

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")


@pytest.mark.parametrize(
    ("figures", "phrase"),
    [
        ((0.8, 0.7, 0.95), "20% less than hub (95% interval: 5.0% to 30% less)"),
        ((1.2, 1.1, 1.4), "20% more than hub (95% interval: 10% to 40% more)"),
        ((0.9, 0.7, 1.2), "may be chance: the 95% interval is 30% less to 20% more"),
        ((0.9, None, None), "too little evidence"),
        ((1.0, 1.0, 1.0), "the same as hub"),
    ],
)
def test_a_comparison_says_how_sure_it_is(figures, phrase):
    row = dict(zip(("ratio", "ratio_low", "ratio_high"), figures, strict=True))
    assert (
        phrase
        in comparison.verdicts(pl.DataFrame([{"rival": "hub", "kind": "baseline", **row}]))[0]
    )
