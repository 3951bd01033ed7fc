"""The epidemic simulator on one thread: against EoN and Mesa, as towns grow, and by policy."""

import math
import os
from dataclasses import replace
from functools import partial

os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np

from apportion.sites.epidemic.generate import LOCATIONS, epidemic_location, generate_epidemic
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.simulator import engine
from benchmarks.harness import growth, measure, ratio

STEPS, TRANSMISSION = 50, 0.02


def deaths(site, units, episodes):
    return -site.utilities(None, units, steps=STEPS, seed=0, episodes=range(episodes)).mean()


def eon_runner(site):
    """EoN's fastest method, in continuous time, with our mean length of illness for each person."""
    import EoN
    import networkx as nx

    graph, arrays = nx.Graph(site.contacts.tolist()), engine(site).arrays
    nx.set_node_attributes(graph, dict(enumerate(1 / arrays.remaining[arrays.group, 0])), "rate")
    rng, rate = np.random.default_rng(0), -math.log1p(-TRANSMISSION)

    def run():
        cases = rng.choice(site.size, site.first_cases, replace=False).tolist()
        EoN.fast_SIR(graph, rate, 1.0, cases, tmax=STEPS, recovery_weight="rate", rng=rng)

    return run


def mesa_runner(site):
    """The same model as ours in Mesa, which the paper used: an agent a person, on a network."""
    import mesa
    import networkx as nx

    graph = nx.Graph(site.contacts.tolist())

    class Person(mesa.Agent):
        status, left = "susceptible", 0

        def step(self):
            if self.status != "infected":
                return
            for other in self.model.grid.get_neighbors(self.pos):
                if other.status == "susceptible" and self.random.random() < TRANSMISSION:
                    other.status = "exposed"
            self.left -= 1
            if self.random.random() < site.rates[site.groups[self.pos]].mortality:
                self.status = "dead"
            elif not self.left:
                self.status = "recovered"

        def advance(self):
            if self.status == "exposed":
                self.status, self.left = "infected", max(1, self.model.rng.poisson(14))

    def run(seed):
        model = mesa.Model(seed=seed)
        model.grid = mesa.space.NetworkGrid(graph)
        for node in range(site.size):
            model.grid.place_agent(Person(model), node)
        for person in model.random.sample(list(model.agents), site.first_cases):
            person.status = "exposed"
        for _ in range(STEPS):
            model.agents.do("advance")
            model.agents.do("step")
        return sum(person.status == "dead" for person in model.agents)

    return run


def against_peers():
    town = epidemic_location(1)
    deaths(town, 1, 1)
    job = partial(deaths, town.with_policy("none"), 0, 30_000)
    seconds, ours = measure("apportion, 100 people, no doses, 30,000 episodes", job)
    rate = 30_000 / seconds
    measure("apportion, default policy, 30,000 episodes", partial(deaths, town, 1, 30_000))
    eon, mesa = eon_runner(town), mesa_runner(town)
    seconds, _ = measure("EoN fast_SIR, 400 episodes", lambda: [eon() for _ in range(400)])
    ratio("episodes a second, over EoN's", rate * seconds / 400, at_least=40)
    seconds, theirs = measure("Mesa, 400 episodes", lambda: [mesa(seed) for seed in range(400)])
    ratio("episodes a second, over Mesa's", rate * seconds / 400, at_least=100)
    print(f"mean deaths: ours {ours:.2f}, Mesa {np.mean(theirs):.2f} ± {np.std(theirs) / 20:.2f}")


def build_and_run(people):
    """Cases and doses grow with the town, so that the epidemic takes the same course."""
    town = generate_epidemic(teens=people // 5, adults=people // 2, elderly=3 * people // 10)
    town = replace(town, first_cases=people // 20)
    return deaths(town, people // 100, 20)


def policies():
    print("mean deaths in 10,000 episodes:", *Epidemic.policies)
    for location in LOCATIONS:
        town = epidemic_location(location)
        for units in (1, 2):
            row = [deaths(town.with_policy(name), units, 10_000) for name in town.policies]
            name = f"location {location}, {units} a step: " + " ".join(f"{x:.2f}" for x in row)
            limit = 0.8 if location == 1 else None
            ratio(f"{name}; last two", row[3] / row[2], at_most=limit)


if __name__ == "__main__":
    against_peers()
    growth(
        {
            f"build a town of {people:,}, run 20 episodes": partial(build_and_run, people)
            for people in (1_000, 10_000, 100_000)
        }
    )
    policies()
