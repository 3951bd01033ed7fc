"""Train a policy at each of the paper's locations, and judge it on 10,000 fresh episodes.

python -m benchmarks.learning [SECONDS]
"""

import sys

import apportion
from apportion.core.intervals import interval
from benchmarks.harness import once, ratio

EPISODES, SEED = 10_000, 2026


def losses(site, policy, units=1):
    return apportion.simulate_site(
        site.with_policy(policy), units, episodes=EPISODES, seed=SEED
    ).losses


def train(site, seconds):
    return apportion.train_policy(site, seconds=seconds, episodes=2).policy


def judge(name, site, policy, rival, target, units=1):
    learned, default, plain = (losses(site, each, units) for each in (policy, "default", rival))
    means = f"{learned.mean():.2f}, default {default.mean():.2f}, {rival} {plain.mean():.2f}"
    saved = interval(default - learned)
    print(f"{name}: learned {means}; saves {saved.low:.2f} to {saved.high:.2f} on default")
    ratio(f"  learned over {rival}", learned.mean() / plain.mean(), at_most=target)


def epidemics(seconds):
    towns = {number: apportion.epidemic_location(number) for number in range(1, 6)}
    _, quick = once("train for 25 s on 100 people", lambda: train(towns[1], 25))
    judge("location 1, after 25 s", towns[1], quick, "random", 0.9)
    large = apportion.generate_epidemic(teens=200, adults=500, elderly=300)
    once("train for 25 s on 1,000 people", lambda: train(large, 25))
    policies = {}
    for number, town in towns.items():
        policies[number] = train(town, seconds)
        judge(
            f"location {number}, after {seconds:g} s", town, policies[number], "oldest-first", 0.8
        )
    judge("location 5 with 2 doses", towns[5], policies[5], "oldest-first", None, 2)
    judge("location 5's policy at location 2", towns[2], policies[5], "oldest-first", None)


def wildfires(seconds):
    for number in (1, 2):
        forest = apportion.wildfire_location(number)
        policy = train(forest, seconds)
        for crews in (1, 4):
            name = f"fire {number}, after {seconds:g} s, crews {crews}"
            judge(name, forest, policy, "nearest-fire", 1, crews)


if __name__ == "__main__":
    budget = float(sys.argv[1]) if sys.argv[1:] else 180.0
    epidemics(budget)
    wildfires(budget / 3)
