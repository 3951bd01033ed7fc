// The allocation with no radius and one budget. It follows core/budget.py and
// robust/newsvendor/fill.py, ties included, and the browser tests hold it to their answers.

const TIE = 1e-10;
const total = (values) => values.reduce((sum, value) => sum + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const leeway = (budget) => Math.min(1e-12 * budget, 0.25);

/** The gain of the first of these segments that the budget cannot buy whole. */
function threshold(segments, budget) {
  const lengthOf = (some) => some.reduce((sum, segment) => sum + segment.length, 0);
  for (;;) {
    const { gain } = segments[segments.length >> 1];
    const better = segments.filter((segment) => segment.gain > gain);
    if (lengthOf(better) > budget) {
      segments = better;
      continue;
    }
    budget -= lengthOf(segments.filter((segment) => segment.gain >= gain));
    segments = segments.filter((segment) => segment.gain < gain);
    if (budget < 0 || !segments.length) return gain;
  }
}

/** Largest remainders round up; equal ones go by priority, and then by position. */
function roundShares(shares, priority) {
  const floors = shares.map((share) => Math.floor(share + 1e-9));
  const remainders = shares.map((share, k) => Math.round((share - floors[k]) * 1e9));
  const order = [...shares.keys()];
  order.sort((a, b) => remainders[b] - remainders[a] || priority[b] - priority[a]);
  for (const k of order.slice(0, Math.round(total(shares) - total(floors)))) floors[k] += 1;
  return floors;
}

/** On the integers, a demand of 3.25 acts as three quarters of one at 3 and a quarter at 4. */
function onIntegers(demands) {
  const weights = new Map();
  const add = (value, weight) => weights.set(value, (weights.get(value) ?? 0) + weight);
  for (const [value, weight] of demands) {
    const floor = Math.floor(value);
    add(floor, weight * (floor + 1 - value));
    add(floor + 1, weight * (value - floor));
  }
  return [...weights].sort(([a], [b]) => a - b);
}

class Solver {
  /** `values` has a rising row of demands for each region; `below`, their cumulative weights. */
  constructor(problem) {
    Object.assign(this, problem);
    const { values, below, minimum, maximum, on_hand: held } = problem;
    this.count = values.length / held.length;
    this.sharedWeights = below.length === this.count + 1;
    this.segments = [];
    this.priority = held.map((_, region) => {
      const demands = [];
      this.eachDemand(region, (value, weight) => demands.push([value - held[region], weight]));
      const kinks = [...(this.whole ? onIntegers(demands) : demands), [Infinity, 0]];
      let [edge, covered] = [minimum[region], 0];
      for (const [value, weight] of kinks) {
        const next = Math.min(Math.max(value, edge), maximum[region]);
        if (next > edge) this.segments.push({ region, covered, room: next - edge });
        [edge, covered] = [next, covered + weight];
      }
      return total(demands.map(([value, weight]) => value * weight));
    });
  }

  eachDemand(region, visit) {
    const first = this.sharedWeights ? 0 : region * (this.count + 1);
    for (let j = 0; j < this.count; j++) {
      visit(this.values[region * this.count + j], this.below[first + j + 1] - this.below[first + j]);
    }
  }

  /** The best plan at a budget, with every cost of a shortage multiplied by `factor`. */
  solve(stated, factor) {
    let budget = stated * (1 - this.reserveShare) - this.reserve;
    if (stated === Infinity) budget = stated;
    if (budget < 0) return { refusal: "the reserve is above the budget" };
    if (this.spendAll) {
      const split = this.whole && Math.abs(budget - Math.round(budget)) > 1e-9;
      if (split || budget === Infinity || total(this.maximum) < budget - leeway(budget)) {
        return { refusal: "this budget cannot be spent in full" };
      }
    }
    if (this.whole) budget = Math.floor(budget + 1e-9);
    if (total(this.minimum) > budget + leeway(budget)) {
      return { refusal: "the minimums add up to more than the budget" };
    }
    const under = this.under.map((cost) => factor * cost);
    const amounts = this.spend(under, Math.max(budget - total(this.minimum), 0));
    return this.describe(this.whole ? roundShares(amounts, this.priority) : amounts, under);
  }

  /** Buy segments in order of gain. Those that tie at the margin are filled by one fraction. */
  spend(under, budget) {
    const tolerance = TIE * Math.max(largest(under), largest(this.over));
    // What lies past the last demand is endless, and is bought only to spend a budget in full.
    const surplus = 2 * (budget + total(this.minimum));
    const offered = this.segments.filter((segment) => {
      const { region, covered, room } = segment;
      segment.gain = under[region] - (under[region] + this.over[region]) * covered;
      segment.length = covered > 1 - 1e-12 ? Math.min(room, surplus) : room;
      return this.spendAll || segment.gain > tolerance;
    });
    const reach = budget + leeway(budget);
    const enough = total(offered.map((segment) => segment.length)) <= reach;
    const price = enough ? -Infinity : threshold(offered, reach);
    const tied = this.minimum.map(() => 0);
    const bought = tied.slice();
    for (const { region, gain, length } of offered) {
      if (gain > price + tolerance) bought[region] += length;
      else if (gain >= price - tolerance) tied[region] += length;
    }
    const share = enough ? 0 : Math.min(Math.max((budget - total(bought)) / total(tied), 0), 1);
    return this.minimum.map((least, k) =>
      Math.min(least + bought[k] + share * tied[k], this.maximum[k]),
    );
  }

  describe(amounts, under) {
    const outcome = { amounts, met: [], chance: [], spent: total(amounts), shortfall: 0, loss: 0 };
    amounts.forEach((amount, region) => {
      const held = amount + this.on_hand[region];
      let [need, short, spare, chance] = [0, 0, 0, 0];
      this.eachDemand(region, (value, weight) => {
        need += weight * Math.max(value, 0);
        spare += weight * Math.max(held - value, 0);
        if (value - held <= 1e-12 * held) return;
        short += weight * (value - held);
        chance += weight;
      });
      outcome.met.push(need > 0 ? 100 * Math.max(1 - short / need, 0) : 100);
      outcome.chance.push(100 * chance);
      outcome.shortfall += short;
      outcome.loss += under[region] * short + this.over[region] * spare;
    });
    return outcome;
  }
}
