import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from apportion.core.errors import ApportionWarning, InputError
from apportion.forecasts.levels import LEVELS
from apportion.inputs.forecasts.read import read_panel
from tests.tables.helpers import (
    SOURCES,
    actuals,
    assert_same,
    clean,
    forecasts,
    quantiles,
    quietly,
    save,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*as the sources")
KEYS = ["event", "region"]
WIDE = forecasts().pivot("source", index=KEYS)
NORMAL = forecasts().with_columns(sd=pl.col("forecast") / 10)


def test_mean_and_sd_give_normal_quantiles():
    means = NORMAL["forecast"].to_numpy()[:, None]
    np.testing.assert_allclose(read_panel(NORMAL).quantiles, norm.ppf(LEVELS, means, means / 10))


def test_wide_with_a_column_a_source():
    with pytest.warns(ApportionWarning, match="took 'alpha', 'Beta' as the sources"):
        assert_same(read_panel(WIDE, actuals()), clean())
    assert_same(quietly(read_panel, WIDE.join(actuals(), on=KEYS), sources=SOURCES), clean())
    wide = quantiles().pivot("source", index=[*KEYS, "quantile"])
    assert_same(read_panel(wide), read_panel(quantiles()))


def test_wide_with_sd_columns():
    wide = WIDE.with_columns(alpha_sd=pl.col("alpha") / 10, sd_beta=pl.col("Beta") / 10)
    assert_same(read_panel(wide.rename({"alpha": "alpha_mean"})), read_panel(NORMAL))


def test_wide_sources_may_have_names_that_are_synonyms():
    assert read_panel(WIDE.rename({"alpha": "mean"})).sources == ("Beta", "mean")
    assert read_panel(WIDE.rename({"alpha": "expert"})).sources == ("Beta", "expert")
    assert read_panel(WIDE.rename({"alpha": "p1", "Beta": "p2"})).sources == ("p1", "p2")


def test_wide_ignores_descriptions_aloud_but_refuses_text_among_numbers():
    with pytest.warns(ApportionWarning, match="ignored 'Population', 'remark'"):
        assert_same(
            read_panel(WIDE.with_columns(Population=5, remark=pl.lit("ok")), actuals()), clean()
        )
    with pytest.raises(InputError, match="row 12: 'soon' in column 'alpha'"):
        read_panel(WIDE.with_columns(alpha=pl.Series(["1"] * 11 + ["soon"])))


@pytest.mark.parametrize(
    "names", ["q0.1 q0.5 q0.9", "0.1 0.5 0.9", "p10 median p90", "10% 50% 90%"]
)
def test_wide_with_a_column_a_level(names):
    wide = quantiles().pivot("quantile", index=[*KEYS, "source"])
    wide.columns = [*KEYS, "source", *names.split()]
    assert_same(quietly(read_panel, wide), read_panel(quantiles()))


def test_wide_actuals():
    assert_same(quietly(read_panel, forecasts(), actuals().pivot("region", index="event")), clean())


def test_a_file_with_no_source_column_is_one_source(tmp_path):
    paths = [
        save(tmp_path, part.drop("source"), f"{name}.csv")
        for (name,), part in forecasts().group_by("source")
    ]
    assert_same(quietly(read_panel, paths, actuals()), clean())


@pytest.mark.parametrize("half", ["0.500", "0.49999999", "5e-1", "50%"])
def test_spellings_of_a_level(half):
    respelt = quantiles().with_columns(
        quantile=pl.when(source="alpha", quantile=0.5)
        .then(pl.lit(half))
        .otherwise(pl.col("quantile").cast(pl.String))
    )
    assert_same(quietly(read_panel, respelt), read_panel(quantiles()))


def test_levels_in_percent():
    with pytest.warns(ApportionWarning, match="percentages"):
        panel = read_panel(quantiles().with_columns(pl.col("quantile") * 100))
    assert_same(panel, read_panel(quantiles()))


def test_sources_with_different_levels_and_forms_describe_the_same_normal(tmp_path):
    def rows(source, levels):
        return "".join(f"1,r,{source},{q},{norm.ppf(q, 50, 4)},\n" for q in levels)

    text = "event,region,source,quantile,value,sd\n1,r,c,NA,50,4\n"
    text += rows("a", [0.1, 0.9]) + rows("b", [0.025, 0.33, 0.5, 0.975])
    other = pl.DataFrame({"date": 1, "location": "R", "model": "d", "mean": 50, "std": 4})
    panel = quietly(read_panel, [save(tmp_path, text), other])
    np.testing.assert_allclose(panel.at(0)[0], [norm.ppf(LEVELS, 50, 4)] * 4)


def test_a_missing_value_is_a_source_asleep():
    panel = read_panel(WIDE.with_columns(alpha=pl.Series(["NA", "", *"1234567890"])))
    assert np.isnan(panel.at(0)[:, 0, 0]).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (quantiles((0.1, 1.5)), "row 2: quantile is 1.5"),
        (quantiles((0.1, -0.5)), "row 2: quantile is -0.5"),
        (NORMAL.with_columns(sd=-1), "row 1: sd is -1"),
        (NORMAL.with_columns(forecast=None), "row 1: the forecast is missing"),
        (forecasts().rename({"forecast": "forcast"}), "--column forecast=forcast"),
        (quantiles().drop("value"), "no column 'value'"),
        (forecasts().select(KEYS), "no column 'forecast'"),
        (forecasts().clear(), "has no forecasts"),
    ],
)
def test_refusals(frame, cause):
    with pytest.raises(InputError, match=cause):
        read_panel(frame)


@pytest.mark.parametrize(
    "text",
    [
        '"Point.Forecast","Lo.95","Hi.95"\n"2030 Q1",50,40,60\n"2030 Q2",51,41,61\n',
        ",predicted_mean,lower visits,upper visits\n2030Q1,50,40,60\n2030Q2,51,41,61\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*ends of a central 95%")
def test_one_series_from_write_table_or_conf_int(tmp_path, text):
    panel = read_panel(save(tmp_path, text))
    assert panel.events == ("2030-Q1", "2030-Q2")
    assert panel.quantiles[:, 11].tolist() == [50, 51]


@pytest.mark.parametrize("headers", ["h1,h2", "t+1,t+2", "1 wk ahead,2 wk ahead"])
def test_a_column_for_each_horizon_is_not_fused(tmp_path, headers):
    path = save(tmp_path, f"date,region,{headers}\n2030-01-01,a,5,6\n")
    with pytest.raises(InputError, match="look like horizons"):
        read_panel(path)
    assert len(read_panel(path, sources=headers.split(",")).sources) == 2


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("horizon", "07,1 07,2 14,1 14,2", "If it is when the forecast was made"),
        ("run_date", "15,2030-01-01 22,2030-01-08", "more than one event before"),
    ],
)
@pytest.mark.filterwarnings("ignore:read horizon 1")
def test_a_doubt_about_when_forecasts_were_made_is_said(tmp_path, header, rows, message):
    lines = "".join(f"2030-01-{row},a,m,5\n" for row in rows.split())
    with pytest.warns(ApportionWarning, match=message):
        read_panel(save(tmp_path, f"date,{header},region,source,forecast\n{lines}"))
