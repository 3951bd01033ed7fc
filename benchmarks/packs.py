"""Plans with stock for 30,000 synthetic items: the stated gap, and the time over a plain plan's."""

import time

import numpy as np
from scipy.stats import norm

from apportion.core.scenarios import Scenarios
from apportion.robust.stock.solve import allocate_stock
from apportion.robust.stock.terms import StockTerms


def cases(count, products=1000):
    rng = np.random.default_rng(0)
    demand, product = rng.lognormal(3, 1, count), rng.integers(0, products, count)
    levels = norm.ppf((np.arange(200) + 0.5) / 200)[:, None]
    scenarios = Scenarios.checked(demand * np.exp(levels * rng.uniform(0.1, 0.6, count)))
    price, pack = rng.uniform(0.5, 5, count).round(2), rng.choice([1, 6, 12], count)
    supplies = np.bincount(product, demand) * rng.uniform(0.3, 1, products)
    held = {"on_hand": demand * rng.uniform(0, 2, count) * (rng.random(count) < 0.5)}
    money = held | {"price": price, "pack": pack, "budget": 0.45 * price @ demand}
    kinds = {"products": product.astype(str)}
    limited = money | kinds | {"supplies": {str(g): most for g, most in enumerate(supplies)}}
    return scenarios, {
        "plain": {"budget": 0.5 * demand.sum()},
        "stock, packs and prices": money,
        "and a fair share": money | {"fair_share": 0.5},
        "supplies; pack and price by product": limited
        | {"price": price[product], "pack": pack[product]},
        "supplies; pack and price by item": limited,
        "transfers": held | kinds | {"whole": True, "budget": 0, "move_cost": 1},
    }


def solved(scenarios, given):
    terms = StockTerms.checked(scenarios.values.shape[1], under=5, over=1, **given)
    start = time.process_time()
    plan = allocate_stock(scenarios, terms)
    return time.process_time() - start, plan.gap


def main():
    scenarios, every = cases(30_000)
    plain = min(solved(scenarios, every["plain"])[0] for _ in range(3))
    for name, given in every.items():
        seconds, gap = solved(scenarios, given)
        print(f"{name:<40}{seconds:>7.2f} s{seconds / plain:>7.1f} x   gap {100 * gap:.4f}%")


if __name__ == "__main__":
    main()
