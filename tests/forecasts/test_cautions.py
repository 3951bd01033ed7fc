import warnings

import numpy as np
import polars as pl
import pytest

import apportion

COSTS = {"under": 5, "over": 1}
EVENTS, REGIONS = 12, ["north", "south", "west"]
DEMAND = np.random.default_rng(0).uniform(80, 160, (EVENTS, len(REGIONS))).round(1)


def tables(errors=None):
    errors = errors or {"close": 2, "loose": 25, "fair": 12}
    rng = np.random.default_rng(1)
    rows = [
        (event + 1, REGIONS[region], source, value + rng.normal(0, sd), float(sd))
        for (event, region), value in np.ndenumerate(DEMAND)
        for source, sd in errors.items()
    ]
    actuals = [(event + 1, REGIONS[k], value) for (event, k), value in np.ndenumerate(DEMAND[:-1])]
    return (
        pl.DataFrame(rows, ["event", "region", "source", "forecast", "sd"], orient="row"),
        pl.DataFrame(actuals, ["event", "region", "actual"], orient="row"),
    )


def planned(forecasts, actuals, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan = apportion.plan(forecasts, actuals, **COSTS, **options)
    return plan.table["allocation"].to_numpy(), " ".join(str(each.message) for each in caught)


def changed(forecasts, column, value, **where):
    chosen = pl.all_horizontal(pl.col(name) == each for name, each in where.items())
    return forecasts.with_columns(pl.when(chosen).then(value).otherwise(column).alias(column))


def test_sound_forecasts_draw_no_warning():
    assert planned(*tables())[1] == ""


def test_a_wild_tail_is_set_aside_by_name():
    forecasts, actuals = tables()
    spoilt = changed(forecasts, "sd", 1e6, event=EVENTS, region="west", source="fair")
    amounts, said = planned(spoilt, actuals)
    assert amounts == pytest.approx(planned(forecasts, actuals)[0], rel=0.05)
    assert "fair in west" in said


def test_fixed_trust_is_obeyed_however_far_off_the_source_is():
    forecasts, actuals = tables()
    promotion = changed(forecasts, "forecast", 2000.0, event=EVENTS, source="close")
    trust = pl.DataFrame({"source": ["close", "loose", "fair"], "trust": [1.0, 0, 0]})
    amounts, said = planned(promotion, actuals, trust=trust)
    assert amounts == pytest.approx(2000 + 0.967 * 2, abs=0.1)
    assert "discounted" not in said
    assert "over ten times every past actual" in said


def test_a_repeated_forecast_is_stale_unless_it_never_changes():
    forecasts, actuals = tables()
    last = forecasts.filter(event=EVENTS - 1, source="close").with_columns(
        event=pl.col("event") + 1
    )
    kept = forecasts.filter((pl.col("event") < EVENTS) | (pl.col("source") != "close"))
    assert "'close' may be stale" in planned(pl.concat([kept, last]), actuals)[1]
    assert "stale" not in planned(changed(forecasts, "forecast", 120.0, source="loose"), actuals)[1]


def test_an_absent_favourite_and_a_lone_source_are_named():
    forecasts, actuals = tables({"close": 2, "loose": 25})
    said = planned(forecasts.remove(event=EVENTS, region="south", source="close"), actuals)[1]
    assert "'close' is the most trusted source in 'south', but has no forecast for 12" in said
    assert "1 of 3 regions rests on a single source ('loose')" in said
    assert "trusted" not in planned(forecasts.remove(event=EVENTS, source="loose"), actuals)[1]


def test_an_amount_far_beyond_all_the_evidence_is_named():
    forecasts, actuals = tables({"only": 5})
    said = planned(changed(forecasts, "sd", 5000.0, event=EVENTS, region="north"), actuals)[1]
    assert "over ten times every past actual: 'north" in said


def test_trust_is_shown_where_sources_compete():
    forecasts, actuals = tables({"close": 2, "loose": 25})
    rare = forecasts.filter((pl.col("source") == "loose") | (pl.col("region") == "north"))
    with pytest.warns(apportion.ApportionWarning, match="2 of 3 regions rest on a single source"):
        sources = apportion.review_trust(rare, actuals).sources
    assert sources["source"][0] == "close"
    assert sources["trust"][0] > 0.8


def test_a_sources_own_quantile_is_not_called_too_much():
    forecasts = pl.DataFrame({"event": 1, "region": "a", "forecast": 0.1, "sd": 2})
    assert "check the amounts" not in planned(forecasts, None)[1]
