import cvxpy as cp
import numpy as np
import pytest

from apportion.core.errors import InfeasibleError, InputError, TimeLimitError
from apportion.core.scenarios import Scenarios
from apportion.portfolio.model import (
    PortfolioProblem,
    PortfolioProgram,
    solve_full,
    solve_portfolio,
)


def returns(seed, periods=25, assets=4):
    return np.random.default_rng(seed).normal(0.01, 0.1, (periods, assets))


def papers_lp(values, weights, radius, *, risk_aversion, tail, min_weight=0, max_weight=1):
    """The paper's (18), with a γ for every scenario, piece and asset."""
    x, tau, price = cp.Variable(values.shape[1]), cp.Variable(), cp.Variable()
    worst, rules = cp.Variable(len(values)), [cp.sum(x) == 1, x >= min_weight, x <= max_weight]
    for c, b in ((1, risk_aversion), (1 + risk_aversion / tail, risk_aversion * (1 - 1 / tail))):
        gamma = cp.Variable(values.shape, nonneg=True)
        rules.append(b * tau - c * values @ x + cp.sum(cp.multiply(gamma, 1 + values), 1) <= worst)
        rules.append(cp.abs(c * cp.vstack([x] * len(values)) - gamma) <= price)
    return cp.Problem(cp.Minimize(price * radius + weights @ worst), rules).solve("HIGHS")


@pytest.mark.parametrize(
    ("weeks", "radius", "objective"),
    [(200, 0.001, 0.1823374), (200, 0.01, 0.2387820), (800, 0.001, 0.2430171)],
)
def test_the_dow_jones_objectives(real_data, weeks, radius, objective):
    path = real_data / "dowjones" / "returns.csv"
    values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 29), max_rows=weeks)
    found = solve_portfolio(values, radius=radius, risk_aversion=10, tail=0.2)
    assert found.compact
    assert found.objective == pytest.approx(objective, abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_the_compact_and_the_full_lp_agree_with_the_paper(seed):
    values, weights = returns(seed), np.random.default_rng(seed).dirichlet(np.ones(25))
    radius = [0, 0.01, 0.3, 0.8, 6][seed % 5]
    terms = {"risk_aversion": [10, 0, 1][seed % 3], "tail": [0.2, 0.05, 0.2, 1][seed % 4]}
    if seed % 2:
        terms |= {"min_weight": np.array([-0.3, 0.1, 0, -0.2]), "max_weight": 0.6}
    found = solve_portfolio(values, weights, radius=radius, **terms)
    full = solve_full(Scenarios(values, weights), PortfolioProblem.checked(4, **terms), radius)[1]
    held = {**terms, "min_weight": found.weights - 1e-10, "max_weight": found.weights + 1e-10}
    expected = [papers_lp(values, weights, radius, **limits) for limits in (terms, held)]
    assert [found.objective, full] == pytest.approx(expected, abs=1e-6)
    assert found.objective == pytest.approx(full, abs=1e-7)
    assert found.weights.sum() == pytest.approx(1, abs=1e-9)
    if radius <= 0.01:
        sample = terms["risk_aversion"] * found.cvar - found.expected_return
        premium = radius * (1 + terms["risk_aversion"] / terms["tail"]) * max(abs(found.weights))
        assert found.compact and found.objective == pytest.approx(sample + premium)


def test_the_full_lp_is_needed_when_the_worst_case_would_pass_a_total_loss():
    found = solve_portfolio(returns(0), radius=5)
    assert not found.compact
    # Everything is lost in every outcome. The compact LP would claim 5 × 51 / 4 and more.
    assert found.objective == pytest.approx(1 + 10)


def test_a_warm_program_gives_the_same_answers_at_each_radius():
    values = returns(1)
    program = PortfolioProgram(
        Scenarios.checked(values), PortfolioProblem.checked(4, risk_aversion=10, tail=0.2)
    )
    for radius in (0.02, 0, 2, 0.001):
        cold = solve_portfolio(values, radius=radius)
        assert program.solve(radius).objective == pytest.approx(cold.objective, 1e-9)


def test_tiny_returns_give_the_same_weights():
    small, usual = (solve_portfolio(returns(2) * u, radius=0.001 * u) for u in (1e-7, 1))
    assert small.weights == pytest.approx(usual.weights, abs=1e-8)


@pytest.mark.parametrize(
    ("error", "words", "change"),
    [
        (InfeasibleError, "maximum weights of the 4 assets add up to 0.8", {"max_weight": 0.2}),
        (InfeasibleError, "minimum weights of the 4 assets add up to 1.2", {"min_weight": 0.3}),
        (InputError, "above its maximum", {"min_weight": 0.3, "max_weight": 0.2}),
        (InputError, "give one number, or 4", {"max_weight": [1, 1]}),
        (InputError, "Divide percentages", {"scenarios": returns(0) * 100}),
        (InputError, "one weight a scenario", {"weights": np.full((25, 4), 0.04)}),
        (InputError, "tail is 0", {"tail": 0}),
        (TimeLimitError, "no portfolio was proved best", {"time_limit": 1e-9}),
    ],
)
def test_each_failure_names_its_cause(error, words, change):
    with pytest.raises(error, match=words):
        solve_portfolio(**{"scenarios": returns(0), **change})
