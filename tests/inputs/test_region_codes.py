import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.forecasts.read import read_panel
from tests.tables.helpers import REGIONS, actuals, assert_same, clean, forecasts, quietly


def renamed(frame, *names):
    return frame.with_columns(pl.col("region").replace(dict(zip(REGIONS, names, strict=True))))


def one_slip(frame, row, label):
    return frame.with_columns(frame["region"].scatter(row, label))


def test_codes_keep_their_zeros_whichever_file_lost_them():
    full, bare = ("01", "06", "10"), ("1", "6.0", "10")
    expected = read_panel(renamed(forecasts(), *full), renamed(actuals(), *full))
    assert expected.regions == full
    for ours, theirs in ((full, bare), (bare, full)):
        panel = quietly(read_panel, renamed(forecasts(), *ours), renamed(actuals(), *theirs))
        assert_same(panel, expected)


def test_case_and_padding_differ_between_files():
    loud = actuals().with_columns(" " + pl.col("region").str.to_uppercase())
    assert_same(quietly(read_panel, forecasts(), loud), clean())


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        (forecasts(), renamed(actuals(), "Côte", "Nroth", "São Tomé"), "actuals, row 2.*'North'"),
        (forecasts(), renamed(actuals(), "Cote", "North", "São Tomé"), "actuals, row 1.*'Côte'"),
        (forecasts(), one_slip(actuals(), 4, "Nort"), "actuals, row 5.*mean 'North'"),
        (one_slip(forecasts(), 8, "Nort"), actuals(), "forecasts, row 9.*mean 'North'"),
        (forecasts(), renamed(actuals(), "1", "2", "3"), "row 1: region '1' matches no region"),
    ],
)
def test_regions_that_match_nothing_are_refused(ours, theirs, cause):
    with pytest.raises(InputError, match=cause):
        read_panel(ours, theirs)


@pytest.mark.parametrize("names", [("01", "02", "04"), ("Ohio", "North Dakota", "South Dakota")])
def test_a_region_that_is_merely_absent_is_named(names):
    ours, theirs = renamed(forecasts(), *names), renamed(actuals(), *names)
    others = pl.col("region") != names[2]
    with pytest.warns(ApportionWarning, match=f"1 region with no forecast: '{names[2]}'"):
        read_panel(ours.filter(others), theirs)
    with pytest.warns(ApportionWarning, match=f"no actuals for 1 region: '{names[2]}'"):
        assert np.isnan(read_panel(ours, theirs.filter(others)).actuals[:, 2]).all()


def with_total(frame, name):
    keys = [key for key in frame.columns[:-1] if key != "region"]
    total = (
        frame.group_by(keys).agg(pl.col(frame.columns[-1]).sum()).with_columns(region=pl.lit(name))
    )
    return pl.concat([frame, total], how="diagonal")


@pytest.mark.parametrize("name", ["US", "99"])
def test_a_total_is_warned_of_until_excluded(name):
    ours, theirs = with_total(forecasts(), name), with_total(actuals(), name)
    for known in (theirs, None):
        with pytest.warns(ApportionWarning, match=f"'{name}' looks like the total"):
            read_panel(ours, known)
    assert_same(quietly(read_panel, ours, theirs, exclude_regions=[name.lower()]), clean())


def test_excluding_what_is_not_there():
    with pytest.raises(InputError, match="Did you mean 'North'"):
        read_panel(forecasts(), exclude_regions=["Nort"])
    with pytest.warns(ApportionWarning, match="no region 'US' to exclude"):
        read_panel(forecasts(), exclude_regions="US")
    with pytest.raises(InputError, match="every region is excluded"):
        read_panel(forecasts(), exclude_regions=REGIONS)
