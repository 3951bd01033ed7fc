"""Districts known by their counts: intervals, forecasts, shares and speed.

Name some of coverage, forecasts, shares and speed to run only those.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from apportion import GroupRates, Health, Incident, decide_shares, generate_epidemic
from apportion.core.budget import round_shares
from apportion.core.intervals import interval
from apportion.sites.district.model import District
from benchmarks.harness import DATA, run_command

REPORTED = 0.25
LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


def outbreak(town, days, seed):
    """The person-by-person simulator's state after so many days, and the cases reported."""
    state, infections = town.start(seed=seed), [0] * town.latency
    for _ in range(days):
        state, utility = town.advance(state, 0, seed=seed)
        infections.append(round(-utility))
    return state, np.random.default_rng(seed).binomial(infections[:days], REPORTED)


def synthetic_town(people, seed):
    town = generate_epidemic(teens=0, adults=people, elderly=0, degree=10, seed=seed)
    return replace(town, objective="infections", policy="random", first_cases=10)


def true_reproduction(town, state):
    """The cases expected tomorrow for each infectious person, times the length of an illness."""
    ill = (state.status == Health.INFECTED) & (state.waiting == 0)
    one, other = np.asarray(town.contacts).T
    exposures = np.bincount(np.r_[one, other], np.r_[ill[other], ill[one]], town.size)
    risks = 1 - (1 - town.mean_transmission) ** exposures[state.status == Health.SUSCEPTIBLE]
    return risks.sum() / ill.sum() * town._arrays.typical_illness


def coverage(count=120, first=1000):
    rng, base, rows = np.random.default_rng(first), synthetic_town(10_000, first), []
    towns = [
        replace(base, latency=latency).with_reproduction_number(number)
        for number in (1.4, 1.8, 2.5)
        for latency in (0, 3)
    ]
    for seed in range(first, first + count):
        town, span = towns[seed % 6], (1, 7)[seed // 6 % 2]
        days = 7 * int(rng.integers(3, 11))
        state, cases = outbreak(town, days, seed)
        if not ((state.status == Health.INFECTED) & (state.waiting == 0)).any():
            continue
        counts, steps = cases.reshape(-1, span).sum(axis=1), np.arange(span, days + 1, span)
        fit = District(town.size, counts, steps=steps, reported=REPORTED, latency=town.latency)
        row = [any(fit.present.doubts())]
        for sample, truth in (
            (fit.present.reproduction, true_reproduction(town, state)),
            (fit.present.ill, state.counts["infected"]),
        ):
            low, high = np.quantile(sample, [0.05, 0.95])
            row += [low <= truth <= high, high / max(low, 1e-9)]
        rows.append(row)
    warned, held, width, ill_held, ill_width = np.transpose(rows)
    print(
        f"90% intervals in {len(rows)} outbreaks (target 80%): reproduction number "
        f"{held.sum():.0f}, ends {np.median(width):.2f} times apart; people ill "
        f"{ill_held.sum():.0f}, {np.median(ill_width):.2f} times; {warned.sum():.0f} warnings"
    )


def pinball(quantiles, actual):
    return np.maximum(LEVELS * (actual - quantiles), (LEVELS - 1) * (actual - quantiles)).mean()


def forecasts(names=("flu", "covid"), stride=7):
    """Each week, every ``stride``-th region in turn, from at most 20 weeks of its season."""
    rates = {"adult": GroupRates(0, 5)}
    for name in names:
        if not (DATA / name).exists():
            continue
        text = {"schema_overrides": {"region": pl.String}}
        table = pl.read_csv(DATA / name / "actuals.csv", try_parse_dates=True, **text)
        people = dict(
            pl.read_csv(DATA / name / "regions.csv", **text)["region", "population"].rows()
        )
        rows = []
        for at, ((region,), own) in enumerate(
            table.sort("region", "event").group_by("region", maintain_order=True)
        ):
            if at % 7 == 2:  # The drift and the settling were chosen on these regions.
                continue
            own = own.drop_nulls()
            days, counts = own["event"].cast(int).to_numpy(), own["actual"].to_numpy().round()
            season = np.r_[0, np.diff(days) != 7].cumsum()
            pairs = np.flatnonzero(season[2:] == season[:-2])
            for now in pairs[pairs % stride == at % stride]:
                seen = counts[: now + 1][season[: now + 1] == season[now]][-20:]
                if len(seen) < 6:
                    continue
                steps = 7 * np.arange(1, len(seen) + 1)
                site = District(
                    people[region], seen, steps=steps, reported=0.02, rates=rates, latency=2
                )
                mean = 0.02 * site._onsets(0, 14, 0, range(500))[:, 7:].sum(axis=1) + 1e-9
                rng, shape = np.random.default_rng(0), np.median(site.present.noise) ** -2
                ours = np.quantile(rng.poisson(rng.gamma(shape, mean / shape)), LEVELS)
                past = pairs[pairs + 2 <= now]
                errors = counts[past + 2] - counts[past]
                ratios = np.log1p(counts[past + 2]) - np.log1p(counts[past])
                rivals = (
                    counts[now] + np.quantile(errors, LEVELS),
                    counts[now] + np.quantile(np.r_[errors, -errors], LEVELS),
                    np.expm1(np.log1p(counts[now]) + np.quantile(np.r_[ratios, -ratios], LEVELS)),
                )
                losses = [pinball(each.clip(0), counts[now + 2]) for each in (ours, *rivals)]
                rows.append((days[now] // 28, *losses))
        months, *losses = np.transpose(rows)
        sums = np.array([np.bincount(np.unique(months, return_inverse=True)[1], x) for x in losses])
        draws = sums[
            :, np.random.default_rng(0).integers(sums.shape[1], size=(2000, sums.shape[1]))
        ].sum(axis=2)
        for rival, kind in enumerate(("past errors", "symmetric errors", "relative errors"), 1):
            low, high = np.quantile(draws[0] / draws[rival], [0.025, 0.975])
            print(
                f"{name}, {len(rows)} forecasts: pinball loss over the last value's with {kind} "
                f"{sums[0].sum() / sums[rival].sum():.2f} ({low:.2f} to {high:.2f})"
            )


def shares(count=40, supply=120, days=28):
    """Five towns at different stages. One decision holds for four weeks."""
    rng, rows = np.random.default_rng(7), []
    bases = [synthetic_town(people, people) for people in (2000, 3000, 4000, 6000, 8000)]
    kinds = [[base.with_reproduction_number(r) for r in (1.2, 1.6, 2.0, 2.6)] for base in bases]
    for run in range(count):
        towns = [own[rng.integers(4)] for own in kinds]
        seen = [
            outbreak(town, int(rng.integers(14, 71)), 5 * run + at) for at, town in enumerate(towns)
        ]
        districts = {
            str(at): District(town.size, cases, reported=REPORTED, objective="infections")
            for at, (town, (_, cases)) in enumerate(zip(towns, seen, strict=True))
        }
        weights = {
            "population": np.array([town.size for town in towns], float),
            "all cases": np.array([cases.sum() for _, cases in seen]) + 1e-9,
            "last week's cases": np.array([cases[-7:].sum() for _, cases in seen]) + 1e-9,
        }
        rules = [decide_shares(Incident(districts, supply, horizon=days)).units]
        rules += [round_shares(supply * each / each.sum()) for each in weights.values()]
        ahead = {"steps": days, "seed": 10**6 + run, "episodes": range(8)}
        rows.append(
            [
                -sum(
                    town.utilities(state, int(units), **ahead).mean()
                    for town, (state, _), units in zip(towns, seen, rule, strict=True)
                )
                for rule in rules
            ]
        )
    ours, *others = np.transpose(rows)
    for name, theirs in zip(weights, others, strict=True):
        gain = interval(theirs - ours)
        print(
            f"infections: {ours.mean():.0f} from counts, {theirs.mean():.0f} by {name}; "
            f"{gain.mean:.0f} fewer ({gain.low:.0f} to {gain.high:.0f})"
        )


def speed(districts=50, days=90):
    rng, day = np.random.default_rng(0), np.arange(days)
    peaks = rng.uniform(40, 140, (districts, 1))
    cases = rng.poisson(600 * np.exp(-(((day - peaks) / 35) ** 2)) + 1)
    table = {"district": np.repeat(range(districts), days), "day": np.tile(day, districts)}
    top = 'version = 1\nkind = "epidemic"\nsupply = 100000\nhorizon = 30\n'
    top += '[districts]\nfit = "a.csv"\n'
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pl.DataFrame({**table, "cases": cases.ravel(), "population": 10**6}).write_csv(
            folder / "a.csv"
        )
        for label, line in (("given", "reported = 0.25"), ("not given", "")):
            (folder / "a.toml").write_text(top + line)
            seconds = run_command("respond a.toml --live", folder).seconds
            print(f"{districts} districts, reported {label}: {seconds:.1f} s (target 30)")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (coverage, forecasts, shares, speed):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
