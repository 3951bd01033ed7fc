import pytest

from tests.planning.test_command import FILES, fire_season  # noqa: F401


@pytest.mark.parametrize("rule", ["gradient", "Gradient"])
def test_the_gradient_rule_needs_the_costs(cli, rule):
    run = cli("trust", *FILES, "--trust", rule)
    assert (run.code, "under" in run.err) == (2, True)
