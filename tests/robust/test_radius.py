import numpy as np
import pytest
from scipy.signal import lfilter

from apportion.core.errors import InputError
from apportion.core.scenarios import Scenarios
from apportion.robust.cvar import MeanCVaR
from apportion.robust.radius import RadiusValidator, confidence_radius


def taught(losses, multiples=(0, 0.1, 1), **options):
    validator = RadiusValidator(multiples, **options)
    for event in losses:
        validator.record(event)
    return validator


def test_the_radius_is_zero_until_a_candidate_has_clearly_done_better():
    steady = [[9, 7, 8], [8, 5, 6]] * 4
    assert taught(steady[:5]).radius(50) == 0
    assert taught(steady).radius(50) == 5
    assert taught([[9, 9.1, 9.2]] * 9 + [[90, 10, 10]]).radius(50) == 0
    assert taught([]).candidates(50).tolist() == [0, 5, 50]


@pytest.mark.parametrize("runs", [0, 0.7])
def test_chance_alone_seldom_leaves_zero(runs):
    noise = lfilter([1], [1, -runs], np.random.default_rng(0).normal(size=(100, 2, 30)))
    assert np.mean([taught(losses.T, [0, 1]).best for losses in noise]) <= 0.04


def test_old_evidence_is_forgotten():
    losses = [[2, 1]] * 100 + [[1, 1]] * 10
    assert (taught(losses, [0, 1]).best, taught(losses, [0, 1], memory=10).best) == (1, 0)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_ties_go_to_the_smallest_radius_in_any_units(unit):
    assert taught(unit * np.array([[2, 1 + 1e-12, 1]] * 8)).best == 1


def test_an_event_with_no_outcome_is_not_counted():
    assert taught([[np.nan, 0], [1, 1]] * 8, [0, 1]).best == 0


def test_a_criterion_prefers_the_candidate_with_the_milder_tail():
    losses = [[0, 2], [0, 2], [7, 2], [0, 2]] * 20
    assert taught(losses, [0, 1]).best == 0
    assert taught(losses, [0, 1], criterion=MeanCVaR(1, 0.25)).best == 1


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("history", [5, 25])
def test_a_confidence_radius_holds_the_truth_that_often(order, history):
    levels, rng = (np.arange(1000) + 0.5) / 1000, np.random.default_rng(1)
    truth = np.outer(levels, [10, 30])
    radius = confidence_radius(Scenarios.checked(truth), history, 0.8, order, np.array([1.0, 2]))
    samples = np.sort(rng.random((2000, history))).repeat(1000 // history, axis=1)
    distances = (np.abs(samples - levels) ** order).mean(axis=1) * (10**order + 15**order)
    assert (distances <= radius**order).mean() == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("multiples", [[], [0.1, 1], [0, 1, 1], 0])
def test_bad_candidates_are_refused(multiples):
    with pytest.raises(InputError, match="start at 0 and rise"):
        RadiusValidator(multiples)
