"""Synthetic utility curves of five flooded districts."""

import numpy as np
import polars as pl

from apportion.console.example import Example

# The households that pumps could keep dry, and how many pumps do about two thirds of that.
_DISTRICTS = {
    "Harbour": (900, 10.0),
    "Old Town": (600, 4.0),
    "Riverside": (1400, 18.0),
    "Hillfoot": (250, 8.0),
    "Meadows": (500, 14.0),
}
_NOISE = 8.0


def market() -> Example:
    """Curves of pumps with sampling noise, and of pumps and crews together."""
    rng = np.random.default_rng(0)
    single, joint = [], []
    for site, (households, pace) in _DISTRICTS.items():
        for pumps in (0, 2, 4, 6, 9, 12, 16, 20, 25):
            dry = households * -np.expm1(-pumps / pace)
            noise = _NOISE * (pumps > 0)
            single.append((site, pumps, round(dry + rng.normal(0, noise)), noise))
        for pumps in (0, 5, 10, 20):
            for crews in (0, 2, 4, 8):
                working = min(pumps, 3 * crews)
                joint.append((site, pumps, crews, round(households * -np.expm1(-working / pace))))
    return Example(
        {
            "curves.csv": pl.DataFrame(
                single, ["site", "amount", "utility", "standard_error"], orient="row"
            ),
            "pumps-and-crews.csv": pl.DataFrame(
                joint, ["site", "pumps", "crews", "utility"], orient="row"
            ),
        },
        [
            "market curves.csv --supply 40 --whole --report demo-market.html",
            "market curves.csv --supply 40 --minimum 2 --method iterate",
            "market pumps-and-crews.csv --supply pumps=40 --supply crews=14",
        ],
    )
