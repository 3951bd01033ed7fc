import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.forecasts.levels import MEDIAN
from apportion.inputs.forecasts.read import read_panel
from tests.tables import helpers
from tests.tables.helpers import actuals, assert_same, clean, forecasts, quantiles, quietly, save


def test_the_clean_tables():
    panel = clean()
    assert (panel.events, panel.regions, panel.sources) == (
        helpers.EVENTS,
        helpers.REGIONS,
        helpers.SOURCES,
    )
    assert panel.at(2)[1, 1].tolist() == [700.25 * 2 + 62 + 3.5] * 23
    assert panel.actuals[2, 1] == 1231


@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_rows_columns_and_files(seed):
    rng = np.random.default_rng(seed)
    shuffled = quantiles().sample(fraction=1, shuffle=True, seed=seed)
    parts = [part.select(rng.permutation(part.columns)) for part in shuffled.iter_slices(25)]
    assert_same(quietly(read_panel, parts, actuals().reverse()), read_panel(quantiles(), actuals()))


def test_synonyms_and_a_mapping_shared_by_the_files():
    ours = forecasts().rename({"event": "Date", "region": "Kreis", "source": "MODEL"})
    theirs = actuals().rename({"region": "location", "actual": "observation"})
    assert_same(quietly(read_panel, ours, theirs, columns={"region": "Kreis"}), clean())


def test_actuals_may_be_absent_blank_or_for_other_events(tmp_path):
    empty = save(tmp_path, "event,region,actual\n")
    for known in (None, empty, actuals().with_columns(actual=pl.lit("NA"))):
        assert np.isnan(quietly(read_panel, forecasts(), known).actuals).all()
    earlier = actuals().head(3).with_columns(event=pl.lit("2020-01-04"))
    assert_same(quietly(read_panel, forecasts(), pl.concat([earlier, actuals()])), clean())
    with pytest.warns(ApportionWarning, match="all follow actuals, which ends at '2020-01-04'"):
        read_panel(forecasts(), earlier)
    with pytest.warns(ApportionWarning, match="no event matches"):
        read_panel(forecasts(), earlier.with_columns(event=pl.lit("2040-01-07")))
    with pytest.raises(InputError, match="no event matches"):
        read_panel(forecasts(), earlier.with_columns(event=1))


def test_dated_and_numbered_files_are_not_mixed():
    with pytest.raises(InputError, match="forecasts 2, row 1: the event '7' is not a date"):
        read_panel([forecasts(), forecasts().head(1).with_columns(event=7)])


def test_flu_quantiles_agree_with_the_published_medians(real_data):
    flu = real_data / "flu"
    full = quietly(read_panel, flu / "quantiles.csv.gz", flu / "actuals.csv")
    points = read_panel(flu / "medians.csv")
    assert (len(full.events), len(full.regions), full.regions[0]) == (88, 52, "01")
    np.testing.assert_allclose(full.quantiles[:, MEDIAN], points.quantiles[:, MEDIAN])
