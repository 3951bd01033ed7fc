"""How often the fit's 95% interval holds the transmission of a synthetic outbreak."""

import warnings
from dataclasses import replace

import numpy as np

from apportion import generate_epidemic, simulate_site
from apportion.sites.epidemic.fit import fit_transmission

OUTBREAKS, STEPS, LATENCY = 60, 14, 2


def onsets(site, seed):
    run = simulate_site(site, 0, steps=STEPS - LATENCY, episodes=1, seed=seed)
    return np.r_[np.zeros(LATENCY), np.diff(run.cumulative, prepend=0)]


if __name__ == "__main__":
    town = generate_epidemic(teens=40, adults=130, elderly=30)
    town = replace(town, latency=LATENCY, objective="infections")
    for truth in (0.015, 0.05):
        series = [onsets(replace(town, transmission=truth), 1 + n) for n in range(OUTBREAKS)]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fits = [fit_transmission(town, cases) for cases in series if cases.any()]
        held = sum(fit.low <= truth <= fit.high for fit in fits)
        low, best, high = np.median([(f.low, f.transmission, f.high) for f in fits], axis=0)
        print(
            f"transmission {truth}: held in {held} of {len(fits)}; median estimate {best:.3g} "
            f"({low:.3g} to {high:.3g}); {len(caught)} warnings of a poor fit"
        )
