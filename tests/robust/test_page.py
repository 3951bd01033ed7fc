import pytest

from apportion import LossPiece, Polytope, allocate, solve_robust, worst_case, write_report

LOSS = [LossPiece(uncertain=[5], decision=[-5]), LossPiece(uncertain=[-1], decision=[1])]
DEMAND = [[10], [20], [30]]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: allocate([[10, 40], [20, 50], [30, 60]], under=5, over=1, budget=70),
            "Region 1 gets 50, Region 0 gets 20.\nThat gives out 70 of 70.",
        ),
        (lambda: solve_robust(LOSS, DEMAND, radius=1), "x[0] = 30.\nIts expected loss is 10 on"),
        (
            lambda: worst_case(LOSS, DEMAND, decision=[30], radius=1, support=Polytope(upper=99)),
            "The worst expected loss is 15.",
        ),
    ],
)
def test_each_result_has_a_summary_a_chart_and_a_report(make, words, tmp_path):
    result = make()
    assert words in result.summary()
    assert result.plot().axes
    write_report(result, tmp_path / "page.html")
    assert "<svg" in (tmp_path / "page.html").read_text("utf-8")
