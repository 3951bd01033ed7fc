"""Fair shares: what each region would get if stock went in proportion to expected need."""

from collections.abc import Callable

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.core.scenarios import Scenarios
from apportion.robust.newsvendor.adversary import Adversary
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.fill import fill
from apportion.robust.stock.terms import StockTerms


def _proportional_shares(terms: StockTerms, demand: Floats, amounts: Floats) -> Floats:
    """Share again what a plan gives out, in proportion to need.

    Need is the expected ``demand`` less the stock that a region holds. Stock that may be moved is
    shared too, so it is not taken off the need, and the result includes it. Under a budget all
    products are met at one rate, as far as their supplies and the caps allow.
    """
    pooled = _pooled(terms)
    need, given = np.maximum(demand - terms.on_hand + pooled, 0.0), amounts + pooled
    needs = terms.by_product(need)
    rates = divide(terms.by_product(given), needs)
    if terms.budget < np.inf:
        # Moved stock cannot be turned into another product.
        alike = (terms.by_product(terms.price) > 0) & (terms.by_product(pooled) == 0)
        money = terms.price * alike[terms.product]
        rates[alike] = divide(money @ given, money @ need)
        rates = np.minimum(rates, divide(terms.supplies + terms.by_product(pooled), needs))
    # Stock that is held beyond all need is not worth moving for fairness' sake.
    rates = np.where(terms.by_product(pooled) > 0, np.minimum(rates, 1.0), rates)
    shares: Floats = rates[terms.product] * need
    for row, most in zip(terms.rows, terms.row_upper + terms.rows @ pooled, strict=True):
        if row @ shares > most >= 0:
            shares[row > 0] *= most / (row @ shares)
    return shares


def fair_minimums(
    terms: StockTerms, scenarios: Scenarios, amounts: Floats, part: float
) -> tuple[Floats, str | None]:
    """The least amounts that give each region part of its share, and a note if they fall short.

    ``amounts`` is the plan without fair shares. No region is owed more than both its expected
    demand and what it would hold if there were no limits.
    """
    demand, free = scenarios.mean(), Adversary(terms.costs_only(), np.inf)
    unlimited, _ = fill(EmpiricalCDF.of(scenarios), free)
    enough = np.maximum(np.maximum(demand, unlimited) - terms.on_hand + _pooled(terms), 0.0)
    shares = np.minimum(_proportional_shares(terms, demand, amounts), enough / part)

    def minimums(part: float, up: Bools | bool = False) -> Floats:
        wanted = part * shares - _pooled(terms)
        rounded = np.where(up, terms.rounded_up(wanted), terms.rounded_down(wanted))
        return np.clip(rounded, terms.minimum, terms.maximum)

    def largest(least: Callable[[float], Floats], high: float) -> float:
        low = 0.0
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if _affordable(terms, least(middle)) else (low, middle)
        return low

    if _affordable(terms, least := minimums(part, up=True)):
        return least, None
    if _affordable(terms, minimums(part)):
        # The shares that are nearest to a whole pack are rounded up first.
        rank = (-(part * shares - _pooled(terms)) / terms.pack % 1).argsort(kind="stable").argsort()
        count = largest(lambda count: minimums(part, rank < count), len(rank))
        note = "There is too little to round every fair share up, so some are rounded down."
        return minimums(part, rank < count), note
    most = largest(minimums, part)
    note = f"The minimums leave too little for a fair share of {part:g}, so it is {most:.2g}."
    return minimums(most), note


def _pooled(terms: StockTerms) -> Floats:
    return np.maximum(-terms.minimum, 0.0)


def _affordable(terms: StockTerms, least: Floats) -> bool:
    sent, slack = terms.by_product(least), 1e-13 * np.abs(least)
    bought = terms.price * (sent > 0)[terms.product]
    return bool(
        bought @ (least - slack) <= terms.budget
        and (terms.by_product(least - slack) <= terms.supplies).all()
        and (terms.rows @ (least - slack) <= terms.row_upper).all()
    )
