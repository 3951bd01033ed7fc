import numpy as np
import pytest

from apportion import Exponential, Gradient, InputError, MinMax, TrustTracker, VariableShare

NAN = np.nan
RULES = ["min-max", "exponential", "variable-share", "pooled"]


def after(rule, errors, **options):
    """Trust after each of (n_events, n_regions, n_sources) errors."""
    errors = np.asarray(errors, dtype=float)
    tracker = TrustTracker(rule, *errors.shape[1:], **options)
    return np.array([tracker.update(100 + row, np.full(len(row), 100)) for row in errors])


def test_min_max_moves_a_step_stops_at_zero_and_rests_on_a_tie():
    path = after(
        MinMax(0.15), [[[1, 2, -3]], [[1, 2, 3]], [[2, 2, 2]]], start_trust=[0.4, 0.4, 0.2]
    )
    assert path[:, 0] == pytest.approx(np.array([[0.55, 0.4, 0.05], [0.6, 0.4, 0], [0.6, 0.4, 0]]))


def test_exponential_is_a_softmax_of_total_error():
    errors = np.random.default_rng(0).normal(0, 2, (30, 2, 3))
    expected = np.exp(-0.1 * np.abs(errors).sum(axis=0))
    assert after(Exponential(0.1), errors)[-1] == pytest.approx(expected / expected.sum(1)[:, None])


def test_variable_share_follows_herbster_and_warmuth():
    errors = np.random.default_rng(0).uniform(0, 3, (25, 1, 4))
    weights = np.full(4, 0.25)
    for error in errors[:, 0]:
        weights = weights * np.exp(-0.5 * error)
        shared = (1 - 0.9**error) * weights
        weights = 0.9**error * weights + (shared.sum() - shared) / 3
    assert after(VariableShare(0.5, 0.1), errors)[-1, 0] == pytest.approx(weights / weights.sum())


@pytest.mark.parametrize(("norm", "sizes"), [(1, [7, 6]), (2, [5, 6]), (np.inf, [4, 6])])
def test_shared_trust_takes_the_norm_over_regions(norm, sizes):
    expected = np.exp(-0.5 * np.array(sizes))
    trust = after("exponential", [[[3, 6], [-4, 0]]], shared=True, norm=norm)[0]
    assert trust == pytest.approx(np.tile(expected / expected.sum(), (2, 1)))


def test_skipping_the_hard_region_earns_no_shared_trust():
    assert after("exponential", [[[1, 1], [50, NAN]]], shared=True)[0] == pytest.approx(0.5)


@pytest.mark.parametrize("rule", RULES[:3])
def test_absence_neither_earns_nor_costs_and_a_late_source_starts_even(rule):
    path = after(rule, [[[1, 2, 3, NAN]], *[[[1, NAN, 5, NAN]]] * 5, [[NAN, NAN, NAN, 9]]])[:, 0]
    assert path[:6, 1] == pytest.approx(path[0, 1])
    assert path[5, 0] > path[0, 0]
    assert path[6] == pytest.approx([*(0.75 * path[5, :3]), 0.25])


def test_pooled_trust_learns_across_regions_and_keeps_an_absent_record():
    errors = np.random.default_rng(0).normal(0, [1, 2, 4], (12, 40, 3))
    errors[6:, :, 2] = NAN
    path = after("pooled", errors)
    assert (path[-1] == path[-1, 0]).all()
    assert path[-1, 0, 0] > 0.9
    assert path[-1, 0, 2] < 0.01


@pytest.mark.parametrize("rule", RULES)
def test_thousands_of_events_with_huge_errors_give_no_nan(rule):
    events = 2_000 if rule == "pooled" else 10_000  # Its records fade, so it forgets long before.
    path = after(rule, np.random.default_rng(0).normal(0, [1e6, 2e6, 3e6], (events, 1, 3)))
    assert np.isfinite(path).all()
    assert np.allclose(path.sum(axis=2), 1)


def test_exponential_trust_comes_back_from_underflow():
    assert after("exponential", [[[0, 1e4]], [[1e4, 0]]])[-1] == pytest.approx(0.5)


def test_variable_share_recovers_from_a_shift_sooner():
    rng = np.random.default_rng(0)
    errors = np.concatenate(
        [rng.normal(0, [1, 3], (100, 1, 2)), rng.normal(0, [3, 1], (200, 1, 2))]
    )
    share, plain = (
        (after(rule, errors)[100:, 0, 1] > 0.5).argmax()
        for rule in ("variable-share", "exponential")
    )
    assert 0 < 5 * share < plain


def test_a_users_rule_sees_only_the_sources_awake():
    def inverse(trust, errors):
        assert trust.sum() == pytest.approx(1)
        return trust / errors

    assert after(inverse, [[[1, 1, 1]], [[1, NAN, 3]]])[-1, 0] == pytest.approx(
        [1 / 2, 1 / 3, 1 / 6]
    )
    with pytest.raises(InputError, match="none negative"):
        after(lambda trust, errors: -trust, [[[1, 2]]])


@pytest.mark.parametrize(
    ("rule", "slope", "expected"),
    [
        (Gradient(0.02, step_down=0.05), -3, 0.52),
        (Gradient(0.02, step_down=0.05), 3, 0.45),
        (Gradient(0.02), 0, 0.5),
        (Gradient(0.01, form="derivative"), 3, 0.47),
    ],
)
def test_gradient_steps_against_the_loss(rule, slope, expected):
    tracker = TrustTracker(rule, regions=2, sources=2)
    trust = tracker.update(np.ones((2, 2)), [1, 1], loss=lambda trust: 10 + slope * trust[0, 0])
    assert trust == pytest.approx(np.array([[expected, 1 - expected], [0.5, 0.5]]))


def test_gradient_finds_the_best_mix_of_three():
    tracker, goal = TrustTracker("gradient", regions=1, sources=3), np.array([0.6, 0.3, 0.1])
    for _ in range(80):
        tracker.update([[1, 1, 1]], [1], loss=lambda trust: ((trust - goal) ** 2).sum())
    assert tracker.trust[0] == pytest.approx(goal, abs=0.03)


def test_misuse_is_named():
    with pytest.raises(InputError, match="shapes"):
        TrustTracker("pooled", 2, 2).update([[1, 2]], [1])
    with pytest.raises(InputError, match="needs a plan's loss"):
        TrustTracker("gradient", 1, 2).update([[1, 2]], [1])
    with pytest.raises(InputError, match="share is 2"):
        VariableShare(share=2)
