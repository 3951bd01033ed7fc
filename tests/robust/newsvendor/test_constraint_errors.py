import pytest

from apportion import Constraint, InputError, allocate


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (([1, 1], 50), "must be an apportion.Constraint"),
        (Constraint({"North": 1}, at_most=50), "these have no names"),
    ],
)
def test_allocate_refuses_a_constraint_that_it_cannot_read(given, message):
    with pytest.raises(InputError, match=message):
        allocate([[10, 40], [30, 60]], under=5, over=1, constraints=[given])
