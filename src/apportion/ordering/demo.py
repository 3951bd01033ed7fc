"""A synthetic clinic network: three years of monthly use of two medicines at four clinics."""

import numpy as np
import polars as pl

from apportion.console.example import Example

_MONTHS = 36
# Each clinic's size, its months of stock on hand, and its own lead time if it has one.
_CLINICS = {
    "Harbour": (1.6, 1.4, None),
    "Hillside": (0.5, 0.6, 3),
    "Market": (1.0, 4.0, None),
    "River": (0.8, 0.3, None),
}
# Each medicine's monthly use at a clinic of size 1, its rise in the wet season, pack and price.
_MEDICINES = {"antibiotic": (120, 0.15, 20, 1.5), "antimalarial": (80, 0.55, 25, 4.0)}


def restock() -> Example:
    """The history ends in March, as the wet season comes."""
    rng = np.random.default_rng(3)
    history, stock = [], []
    for clinic, (size, cover, lead_time) in _CLINICS.items():
        for medicine, (use, wet, pack, price) in _MEDICINES.items():
            item = f"{clinic} {medicine}"
            for month in range(3, 3 + _MONTHS):
                mean = size * use * (1 + wet * np.cos(2 * np.pi * (month - 6) / 12))
                demand, in_stock = rng.poisson(mean * rng.gamma(30, 1 / 30)), rng.random() > 0.04
                event = f"{2023 + month // 12}-{month % 12 + 1:02}"
                history.append((event, item, demand if in_stock else demand // 3, in_stock))
            delivery = pack * round(size * use / pack)
            due = (0, delivery) if clinic == "River" else (delivery, delivery)
            stock.append((item, medicine, round(cover * size * use), *due, lead_time, pack, price))
    columns = [
        "region",
        "product",
        "on_hand",
        "arriving_1",
        "arriving_2",
        "lead_time",
        "pack",
        "price",
    ]
    order = "restock history.csv --stock stock.csv --lead-time 2 --under 10 --over 0.5"
    return Example(
        {
            "history.csv": pl.DataFrame(
                history, ["event", "region", "actual", "in_stock"], orient="row"
            ),
            "stock.csv": pl.DataFrame(stock, columns, orient="row"),
        },
        [
            f"{order} --out demo-orders.csv --report demo-orders.html",
            f"{order} --supply antimalarial=250 --fair-share 0.5",
            f"{order} --replay 18",
        ],
    )
