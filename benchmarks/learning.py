"""Train a policy at the paper's locations, and judge it on 10,000 fresh episodes.

python -m benchmarks.learning [ours|published|fixed] [SITE ...] [--timesteps N]

A site is town1 to town5, forest1 or forest2; by default all of them. `fixed` is the published
training from a fixed start, against the same from random starts.
"""

import argparse
import time
from dataclasses import replace

import apportion
from apportion.core.intervals import interval
from apportion.sites.learning.result import PLAIN_RULES

EPISODES, SEED = 10_000, 2026
SITES = {f"town{number}": apportion.epidemic_location(number) for number in range(1, 6)}
SITES |= {f"forest{number}": apportion.wildfire_location(number) for number in (1, 2)}
AMOUNTS = {"epidemic": (1,), "wildfire": (1, 4)}
OUR_SECONDS = {"epidemic": 180, "wildfire": 60}
PUBLISHED_TIMESTEPS = 500_000


def train(site, method, timesteps):
    if method == "ours":
        options = {"timesteps": timesteps, "seconds": None if timesteps else OUR_SECONDS[site.kind]}
    else:
        options = {"timesteps": timesteps or PUBLISHED_TIMESTEPS, "as_published": True}
    began = time.process_time()
    training = apportion.train_policy(site, episodes=2, fixed_start=method == "fixed", **options)
    actions, seconds = training.curve["timesteps"][-1], time.process_time() - began
    print(f"{method}: {actions:,} actions in {seconds:.0f} s of processor time", flush=True)
    return training.policy


def losses(site, policy, units):
    # One call keeps the batches large, which a network needs to run at its best.
    return -site.with_policy(policy).utilities(
        None, units, steps=50, seed=SEED, episodes=range(EPISODES)
    )


def judge(name, site, policy, rivals):
    for units in AMOUNTS[site.kind]:
        learned = losses(site, policy, units)
        print(f"{name}, units {units}: learned {learned.mean():.2f}")
        for label, rival in rivals.items():
            theirs = losses(site, rival, units)
            saved = interval(theirs - learned)
            print(f"  {label} {theirs.mean():.2f}; saves {saved.low:.2f} to {saved.high:.2f}")


def measure(name, method, timesteps=None):
    site = SITES[name]
    rivals = {rule: rule for rule in ("default", PLAIN_RULES[site.kind], "random")}
    policy = train(site, method, timesteps)
    if method == "fixed":
        rivals["from random starts"] = train(site, "published", timesteps)
        site = replace(site, observed=site.start())
    judge(name, site, policy, rivals)
    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    methods = ["published", "ours", "fixed"]
    parser.add_argument("method", nargs="?", default="ours", choices=methods)
    parser.add_argument("sites", nargs="*", default=list(SITES))
    parser.add_argument("--timesteps", type=int)
    given = parser.parse_args()
    for each in given.sites:
        measure(each, given.method, given.timesteps)
