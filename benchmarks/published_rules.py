"""The residual paper's three trust rules, each at its best setting, against the default.

All plan from the same medians. A rule's best setting is chosen on the very events that score it,
which flatters the rule. Regret is over that of plans from the hub's ensemble, after eight events.
"""

import warnings
from itertools import product

import numpy as np
import polars as pl

import apportion
from apportion.core.intervals import ratio_interval
from apportion.forecasts.method import Method
from apportion.forecasts.replay import fuse_events
from apportion.forecasts.trust.rules import Exponential, MinMax, VariableShare
from apportion.inputs.forecasts.read import read_panel
from apportion.robust.allocation import optimise
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.problem import Terms
from benchmarks.harness import DATA

UNDER, OVER, LAG, WARM_UP = 5, 1, 2, 8
BUDGETS = {"flu": (None, 16_400), "covid": (None, 7_800)}
RATES = (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5)
RULES = {
    "min-max": [MinMax(step) for step in (0.001, 0.01, 0.03, 0.1, 0.3, 1)],
    "exponential": [Exponential(rate) for rate in RATES],
    "variable-share": [VariableShare(*pair) for pair in product(RATES[1:], (1e-4, 1e-2))],
}


def regrets(panel, method, budgets):
    """{event: the regret under each budget}, where every region has a forecast and an actual."""
    found = {}
    for fused in fuse_events(panel, method):
        actuals = panel.actuals[fused.event]
        if len(fused.regions) < len(actuals) or np.isnan(actuals).any():
            continue
        cdf, row = EmpiricalCDF.of(fused.scenarios), []
        for budget in budgets:
            terms = Terms.checked(len(actuals), under=UNDER, over=OVER, budget=budget)
            unavoidable = UNDER * max(actuals.sum() - (budget or np.inf), 0)
            row.append(terms.loss(optimise(cdf, terms).amounts, actuals).sum() - unavoidable)
        found[panel.events[fused.event]] = row
    return found


def compare(name, budgets):
    folder = DATA / name
    quantiles = pl.read_csv(folder / "quantiles.csv.gz", schema_overrides={"region": pl.String})
    medians = quantiles.filter(quantile=0.5).select("event", "region", "source", forecast="value")
    panel = read_panel(medians, folder / "actuals.csv")
    own = read_panel(folder / "ensemble.csv.gz", folder / "actuals.csv")
    ensemble = regrets(own, Method(fusion="quantile", trust="equal", lag=LAG), budgets)
    events = [event for event in panel.events[WARM_UP:] if event in ensemble]

    def score(**settings):
        found = regrets(panel, Method(lag=LAG, **settings), budgets)
        return np.array([found[event] for event in events])

    default, base = score(), np.array([ensemble[event] for event in events])
    tried = {
        family: {
            f"{rule}{', shared' * shared}": score(fusion="residual", trust=rule, shared=shared)
            for rule, shared in product(rules, (False, True))
        }
        for family, rules in RULES.items()
    }
    for column, budget in enumerate(budgets):
        print(f"\n{name}, budget {budget or 'none'}, {len(events)} events")
        ours, theirs = default[:, column], base[:, column]
        print(f"{'default':<52}{ratio(ours, theirs)}")
        for runs in tried.values():
            best = min(runs, key=lambda setting: runs[setting][:, column].sum())
            rule = runs[best][:, column]
            print(f"{best:<52}{ratio(rule, theirs)}   default over it: {ratio(ours, rule)}")


def ratio(top, bottom):
    low, high = ratio_interval(top, bottom, 0)
    return f"{top.sum() / bottom.sum():.2f} ({low:.2f} to {high:.2f})"


def main():
    if not DATA.is_dir():
        print("The hubs' data are absent, so the rules are not compared.")
        return
    warnings.simplefilter("ignore", apportion.ApportionWarning)
    for name, budgets in BUDGETS.items():
        compare(name, budgets)


if __name__ == "__main__":
    main()
