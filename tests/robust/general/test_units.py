import pytest

cp = pytest.importorskip("cvxpy")

from apportion import solve_robust_convex  # noqa: E402
from tests.robust.general.convex_models import MODELS, miss  # noqa: E402


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("size", "worth"), [(1e-3, 1e4), (1e9, 0.1)])
def test_curved_terms_may_be_of_any_size(model, size, worth):
    assert miss(model, size, worth, 3) < 1e-4


def test_a_far_optimum_is_not_called_unbounded():
    x, u = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    loss = 1e-9 * cp.square(x) - 1e-5 * x * u
    found = solve_robust_convex([loss], [[700], [1300]], uncertain=u, radius=100)
    assert (x.value, found.objective) == pytest.approx((4.5e6, -20250), rel=1e-4)
