import itertools

import numpy as np
import pytest

from apportion.core.curve import Curve
from apportion.core.errors import ApportionWarning, InputError
from apportion.market.clearing import clear_market


@pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")
@pytest.mark.parametrize("seed", range(20))
def test_the_bounds_hold_for_sampled_quadratics(seed):
    """The true utilities w·y − y²/2 have curvature 1, and an optimum in closed form."""
    rng = np.random.default_rng(seed)
    weights, noise = rng.uniform(10, 13, 3), 0.3 * (seed % 2)
    amounts = np.linspace(0, 10, rng.integers(3, 9))
    values = weights[:, None] * amounts - amounts**2 / 2
    values += rng.uniform(-noise, noise, values.shape)
    curves = {str(site): Curve(amounts, row, noise / 2) for site, row in enumerate(values)}
    found = clear_market(curves, 14)
    best = weights - (weights.sum() - 14) / 3
    bounds = found.gap_bounds(curvature=1)
    lost = weights @ (best - found.amounts) - (best @ best - found.amounts @ found.amounts) / 2
    assert 0 < lost <= bounds.utility == 2 * bounds.error
    assert np.linalg.norm(best - found.amounts) <= bounds.distance == 2 * bounds.error**0.5
    if not noise:
        assert found.gap_bounds().curvature == pytest.approx(1)


def test_the_error_by_hand():
    curves = {"a": Curve([0, 1, 2, 3], [0, 5, 8, 9], 0.25), "b": Curve([0, 4], [0, 2])}
    # Two standard errors, then the room over a's first piece, then over b's only piece.
    assert clear_market(curves, 2).gap_bounds().error == pytest.approx(0.5 + 2 + 2)
    whole = clear_market(curves, 2, whole=True).gap_bounds()
    assert (whole.error, whole.distance) == (pytest.approx(0.5 + 2), np.inf)


# A fire that three crews hold and two do not, beside one where every crew helps a little.
THRESHOLD = {"fire": Curve([0, 1, 2, 3], [0, 0, 0, 12]), "steady": Curve([0, 3], [0, 6])}


@pytest.mark.parametrize("seed", range(30))
def test_equals_brute_force_on_any_curves(seed):
    rng = np.random.default_rng(seed)
    lot = (1, 2, 0.7)[seed % 3]
    curves = {
        name: Curve(np.r_[0, rng.integers(1, 3, 3).cumsum()] * lot, rng.normal(size=4))
        for name in "abc"
    }
    supply, least = int(rng.integers(3, 11)), seed % 2
    tables = [np.interp(np.arange(11), c.amounts, c.utilities) for c in curves.values()]
    best = max(
        sum(table[y] for table, y in zip(tables, shares, strict=True))
        for shares in itertools.product(range(least, 11), repeat=3)
        if sum(shares) <= supply
    )
    found = clear_market(curves, supply, whole=True, method="samples", minimum=least)
    assert found.utility == pytest.approx(best)
    assert found.amounts.sum() <= supply


@pytest.mark.parametrize(
    ("supply", "whole", "words"),
    [(2, True, "yields 0 and the best 4: a loss of 4"), (1.5, False, "a loss of about 3")],
)
def test_the_warning_gives_the_size_of_the_loss(supply, whole, words):
    with pytest.warns(ApportionWarning, match=f"curve of 'fire' is far from concave.*{words}"):
        found = clear_market(THRESHOLD, supply, whole=whole)
    assert found.allocation == {"fire": supply, "steady": 0}


def test_the_warning_says_when_nothing_is_lost():
    with pytest.warns(ApportionWarning, match="the loss is 0"):
        clear_market(THRESHOLD, 4, whole=True)


def test_a_large_market_gets_a_bound_on_the_loss():
    fires = {f"fire {index}": THRESHOLD["fire"] for index in range(9000)}
    with pytest.warns(ApportionWarning, match="yields 0 .* a loss of at most 43,200"):
        clear_market(fires, 9000, whole=True)
    with pytest.raises(InputError, match="too many"):
        clear_market(fires, 20000, whole=True, method="samples")


def test_losses_given_as_utilities_are_noticed():
    with pytest.warns(ApportionWarning) as caught:
        clear_market({"town": Curve([0, 1, 2], [20, 9, 5])}, 2)
    assert "give them with a minus sign" in str(caught[0].message)
