"""The general API against RSOME, on an allocation of 3 regions by 200 scenarios.

Run with the peers' environment:  python -m benchmarks.general
"""

import numpy as np
from rsome import E, dro

from apportion.robust.general.losses import LossBlock, LossPiece
from apportion.robust.general.polytope import Polytope
from apportion.robust.general.solve import solve_robust
from benchmarks.harness import measure, ratio

UNDER, OVER, BUDGET, RADIUS, UPPER = 5.0, 1.0, 480.0, 2.0, 250.0


def demands(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(100, 200, (count, 3))


def ours(values: np.ndarray) -> float:
    loss = [
        LossBlock(k, [LossPiece(uncertain=s, decision=-s * amount) for s in (UNDER, -OVER)])
        for k, amount in enumerate(np.eye(3))
    ]
    return solve_robust(
        loss,
        values,
        radius=RADIUS,
        support=Polytope(lower=0, upper=UPPER),
        constraints=Polytope(lower=0, matrix=np.ones(3), at_most=BUDGET),
    ).objective


def peer(values: np.ndarray) -> float:
    """RSOME's own planner for a Wasserstein newsvendor, with a transport variable a region.

    That makes its affine recourse exact. Its default solver is HiGHS, through SciPy.
    """
    model = dro.Model(len(values))
    demand, moved = model.rvar(3), model.rvar(3)
    ball = model.ambiguity()
    for index, row in enumerate(values):
        ball[index].suppset(demand >= 0, demand <= UPPER, abs(demand - row) <= moved)
    ball.exptset(E(moved).sum() <= RADIUS)
    ball.probset(model.p == 1 / len(values))
    amounts, loss = model.dvar(3), model.dvar(3)
    loss.adapt(demand)
    loss.adapt(moved)
    for index in range(len(values)):
        loss.adapt(index)
    model.minsup(E(loss.sum()), ball)
    model.st(loss >= UNDER * (demand - amounts), loss >= OVER * (amounts - demand))
    model.st(amounts >= 0, amounts.sum() <= BUDGET)
    model.solve(display=False)
    return model.get()


def main() -> None:
    usual, large = demands(200), demands(2000)
    seconds, objective = measure("solve_robust, 3 regions x 200 scenarios", lambda: ours(usual), 20)
    measure("solve_robust, 3 regions x 2,000 scenarios", lambda: ours(large))
    slow, expected = measure("RSOME, 3 regions x 200 scenarios", lambda: peer(usual), 1)
    print(f"objectives: ours {objective:.7f}, RSOME {expected:.7f}")
    assert abs(objective - expected) <= 1e-6 * expected
    ratio("RSOME / solve_robust", slow / seconds)


if __name__ == "__main__":
    main()
