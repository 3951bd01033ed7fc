"""The risk-averse allocation for many regions, by decomposition (Dantzig and Wolfe, 1960).

Once it is fixed how much of each scenario's weight lies in the tail, what remains is an ordinary
allocation with new weights. Sorting solves it, and its least loss is a lower bound. A small LP,
with a variable for each scenario, picks the next tail weights; its duals mix the plans found so
far into one whose criterion is an upper bound. The rounds end when the bounds meet.
"""

from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.core.highs import LinearProgram
from apportion.core.scenarios import Scenarios
from apportion.robust.newsvendor.adversary import Adversary
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.exact import Candidate
from apportion.robust.newsvendor.fill import critical_levels, fill, fill_whole
from apportion.robust.newsvendor.problem import Terms
from apportion.robust.risk_loss import JointLoss

GAP = 1e-4
"""A search in whole units stops once no plan can be better by this share."""

_GAP = 1e-5  # The same for divisible units.
_MOST_ROUNDS = 300
_SMOOTHING = 0.7  # Each round's weights stay this near the best so far (Wentges, 1997).


def decomposes(terms: Terms) -> bool:
    """Whether the extra constraints, if any, are caps that the minimums meet."""
    caps = (terms.rows >= 0).all() and (terms.row_lower <= 0).all() and not terms.spend_all
    return not len(terms.rows) or bool(
        caps and (terms.rows @ terms.minimum <= terms.row_upper).all()
    )


def solve_decomposed(loss: JointLoss) -> Candidate:
    """Find a plan whose criterion is within a stated gap of the least."""
    start = float(np.clip(loss.high / 2, loss.low, loss.high))
    pinned = loss.low == loss.high
    best = _Rounds(loss, loss.terms.whole and pinned, pinned).run(start)
    if not loss.terms.whole:
        return best
    if not pinned:  # In whole units the loss is not convex in the multiplier, so that is held.
        best = replace(_Rounds(loss, True, True).run(best.multiplier), bound=best.bound)
    return replace(best, objective=loss.worst_case(best.amounts, best.multiplier))


@dataclass(frozen=True, eq=False)
class _Duals:
    """Each scenario's weight in the tail, and the price of each cap."""

    tail: Floats
    prices: Floats

    def towards(self, other: "_Duals", share: float) -> "_Duals":
        tail = self.tail + share * (other.tail - self.tail)
        return _Duals(tail, self.prices + share * (other.prices - self.prices))


class _Rounds:
    """The plans found so far, and the LP that mixes them."""

    def __init__(self, loss: JointLoss, whole: bool, pinned: bool) -> None:
        self.loss, self.whole, self.pinned = loss, whole, pinned
        capped = np.isfinite(loss.terms.row_upper)
        self.rows, self.caps = loss.terms.rows[capped], loss.terms.row_upper[capped]
        depth, count = len(loss.weights), len(self.caps)
        # The variables are the tail weights, the prices, and the bound that they promise.
        self.master = LinearProgram(
            np.r_[np.zeros(depth + count), -1.0],
            np.zeros(depth + count + 1),
            np.r_[loss.weights, np.full(count + 1, np.inf)],
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-9,
        )
        self.master.add_rows(np.ones((1, depth)), *[loss.criterion.tail] * 2)
        self.plans: list[Floats] = []
        self.multipliers: list[float] = []

    def run(self, multiplier: float) -> Candidate:
        """Add plans until the bounds meet."""
        loss, depth = self.loss, len(self.loss.weights)
        if len(self.caps):
            self._add(loss.terms.minimum, multiplier)
        centre = duals = _Duals(loss.weights * loss.criterion.tail, np.zeros(len(self.caps)))
        best = Candidate(multiplier, loss.terms.minimum, 0.0, np.inf)
        bound, price, gap = -np.inf, 0.0, 1.0
        for _ in range(_MOST_ROUNDS):
            reply, lowest = self._search(duals, multiplier, gap / 20)
            if lowest > bound:
                centre, bound, price, multiplier = duals, lowest, reply.price, reply.multiplier
            found = self.master.solve()
            mixed, reached = self._mixed(-found.row_duals[1:])
            best = min(best, mixed, key=lambda plan: plan.objective)
            gap = 1 - bound / reached if reached > 0 else 0.0
            if gap <= _GAP or (self.whole and best.objective * (1 - GAP) <= bound):
                break
            tail, prices = found.x[:depth].clip(0, loss.weights), found.x[depth:-1].clip(0)
            duals = _Duals(tail, prices).towards(centre, _SMOOTHING)
        return replace(best, price=price, bound=bound)

    def _add(self, amounts: Floats, multiplier: float) -> tuple[float, Floats]:
        """Offer a plan to the LP. Its value is linear in the duals: return that line."""
        body, tail = self.loss.totals(amounts, multiplier)
        level = self.loss.premium(multiplier) + float(self.loss.weights @ body)
        slopes = np.r_[tail - body, self.rows @ amounts - self.caps]
        self.master.add_rows(np.r_[-slopes, 1.0][None], upper=level)
        self.plans.append(amounts)
        self.multipliers.append(multiplier)
        return level, slopes

    def _mixed(self, shares: Floats) -> tuple[Candidate, float]:
        """The mix as a plan, and the criterion that it has before any rounding."""
        loss, used = self.loss, np.flatnonzero(shares > 1e-12)
        if not len(used):  # The loss is zero, so that no row binds.
            shares, used = np.ones(len(shares)), np.array([len(shares) - 1])
        shares, plans = shares[used] / shares[used].sum(), np.array([self.plans[j] for j in used])
        least = plans.min(axis=0)  # An amount on which the plans agree is kept to the digit.
        amounts, multiplier = least + shares @ (plans - least), self.multipliers[0]
        if not self.pinned:
            multiplier = max(float(shares @ np.take(self.multipliers, used)), loss.low)
        if not self.whole:
            value = loss.value(amounts, multiplier)
            return Candidate(multiplier, amounts, 0.0, value), value
        floors, totals = np.floor(amounts + 1e-9), np.zeros((2, len(loss.weights)))
        rounded = self._rounded(floors, amounts - floors)
        for block in loss.blocks():
            below, above = (loss.cells(floors + up, multiplier, block) for up in (0, 1))
            part = (amounts - floors)[block]
            totals += [(1 - part) @ a + part @ b for a, b in zip(below, above, strict=True)]
        totals[1] *= loss.criterion.steepness
        plan = Candidate(multiplier, rounded, 0.0, loss.value(rounded, multiplier))
        return plan, loss.value_of(totals, multiplier)

    def _rounded(self, floors: Floats, remainders: Floats) -> Floats:
        """Round up the largest remainders, as far as the total and the caps allow."""
        order = np.argsort(-remainders, kind="stable")[: max(round(remainders.sum()), 0)]
        room = self.caps * (1 + 1e-12) - self.rows @ floors
        fits = (self.rows[:, order].cumsum(axis=1) <= room[:, None]).all(axis=0)
        rounded = floors.copy()
        rounded[order[fits]] += 1
        return rounded

    def _search(self, duals: _Duals, multiplier: float, accuracy: float) -> tuple[Candidate, float]:
        """The best reply to the duals at any multiplier, and a bound on its value."""
        loss, step = self.loss, 1 + max(accuracy, _GAP) ** 0.5
        left = right = best = self._reply(duals, multiplier)
        while left.slope > 0 and left.multiplier > loss.low:
            right, left = left, self._reply(duals, max(left.multiplier / step, loss.low))
            step **= 2
        while right.slope < 0 and right.multiplier < loss.high:
            left, right = right, self._reply(duals, min(right.multiplier * step, loss.high))
            step **= 2
        while True:
            best = min(best, left, right, key=lambda plan: plan.objective)
            if not left.slope < 0 < right.slope:
                return best, best.objective
            # The value is convex in the multiplier, so it lies above where two tangents meet.
            span = right.multiplier - left.multiplier
            rise = right.objective - left.objective - right.slope * span
            step = rise / (left.slope - right.slope)
            bound, meeting = left.objective + left.slope * step, left.multiplier + step
            inside = left.multiplier < meeting < right.multiplier
            if not inside or best.objective - bound <= accuracy * abs(best.objective):
                return best, min(bound, best.objective)
            middle = self._reply(duals, meeting)
            left, right = (middle, right) if middle.slope < 0 else (left, middle)

    def _reply(self, duals: _Duals, multiplier: float) -> Candidate:
        """The ordinary allocation under these duals, which also joins the plans."""
        loss, mass = self.loss, 1 + self.loss.criterion.risk_aversion
        shares = [np.maximum(loss.weights - duals.tail, 0.0), duals.tail]
        weights = [shares[0] / mass, shares[1] * loss.criterion.steepness / mass]
        adversaries = loss.adversaries(multiplier)
        if adversaries[1].idle:
            cdf = loss.reweighted(weights[0] + weights[1])
        else:
            parts = [
                each.kinks(loss.values[:, w > 0])
                for each, w in zip(adversaries, weights, strict=True)
            ]
            kinks = Scenarios(np.hstack(parts).T, np.concatenate([w[w > 0] for w in weights]))
            cdf = EmpiricalCDF.of(kinks)
        charge = duals.prices @ self.rows / mass
        terms = replace(loss.terms, under=loss.terms.under - charge, over=loss.terms.over + charge)
        solve = fill_whole if self.whole else fill
        amounts, price = solve(cdf, Adversary(terms, np.inf))
        level, slopes = self._add(amounts, multiplier)
        value = level + float(slopes @ np.r_[duals.tail, duals.prices])
        slope = 0.0
        if not self.pinned:
            rising = 1 - critical_levels(terms, np.array([price]))[:, 0]
            used = self._transport(adversaries, shares, weights, amounts, rising)
            slope = terms.radius**terms.order - used
        return Candidate(multiplier, amounts, price * mass, value, slope)

    def _transport(
        self,
        adversaries: list[Adversary],
        shares: list[Floats],
        weights: list[Floats],
        amounts: Floats,
        rising: Floats,
    ) -> float:
        """How much of the ball the worst case uses against the best reply.

        Scenarios above the amount move up and those below move down. Those at the amount are
        split, so that in each region the weight ``rising`` moves up.
        """
        total = 0.0
        for block in self.loss.blocks():
            x = amounts[block, None]
            above, at, certain, optional = np.zeros((4, len(x)))
            for adversary, share, weight in zip(adversaries, shares, weights, strict=True):
                moves = adversary.moves(self.loss.values[block], block)
                up, level = moves.kinks > x * (1 + 1e-12), np.abs(moves.kinks - x) <= 1e-12 * x
                above += up @ weight
                at += level @ weight
                certain += np.where(up, moves.up_transport, moves.down_transport) @ share
                optional += (level * (moves.up_transport - moves.down_transport)) @ share
            total += certain.sum() + divide(rising[block] - above, at).clip(0, 1) @ optional
        return float(total)
