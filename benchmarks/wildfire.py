"""The wildfire simulator on one thread: against PyTorchFire, as grids grow, and by policy."""

import os
import time
from dataclasses import replace
from functools import partial

os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np

from apportion.sites.wildfire.generate import generate_terrain, wildfire_location
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.terrain import Terrain
from benchmarks.harness import growth, ratio

STEPS = 50
# Fierce enough to burn through all 50 steps: a fire that is out would cost us nothing.
FIRE = {"spread": 0.3, "burnout": 0.5, "wind_speed": 3.0, "wind_from": 270.0, "model": "paper"}


def forest(rows, columns):
    land = generate_terrain(rows, columns)
    return Wildfire(land, ignitions=rows * columns // 5000, **FIRE)


def burned(site, units, episodes):
    return -site.utilities(None, units, steps=STEPS, seed=0, episodes=range(episodes)).mean()


def pytorchfire_runner(site):
    """PyTorchFire on the same fuel, wind and constants, without gradients."""
    import torch
    from pytorchfire import WildfireModel

    torch.set_num_threads(1)
    land = site.terrain
    data = {
        "p_veg": torch.tensor(land.vegetation, dtype=torch.float32),
        "p_den": torch.tensor(land.density, dtype=torch.float32),
        "wind_velocity": torch.full(land.shape, site.wind_speed),
        "initial_ignition": torch.tensor(site.start().status == 1),
    }
    constants = {"p_h": site.spread, "c_1": 0.045, "c_2": 0.131, "p_continue": 1 - site.burnout}
    model = WildfireModel(data, {name: torch.tensor(x) for name, x in constants.items()}).eval()

    @torch.no_grad()
    def run(seed):
        model.reset(seed)
        for _ in range(STEPS):
            model.compute()
        return int(model.state.any(dim=0).sum())

    return run


def physical_forest():
    """Mixed fuels on hills under a turning wind, burning about as many cells as PyTorchFire."""
    hills = generate_terrain(100, 100, relief=10)
    models = np.array([102, 122, 165])[np.digitize(hills.fuel, [0.9, 1.4])]
    land = Terrain.from_fuel_models(models, elevation=hills.elevation)
    wind = [(hour, 4.3, 250 + 5 * hour) for hour in range(9)]
    return Wildfire(land, ignition=(600, 1500), wind=wind)


def step_seconds(job, episodes):
    """Processor time for one step, the least of three runs; and the job's result."""
    times = []
    for _ in range(3):
        start = time.process_time()
        result = job(episodes)
        times.append(time.process_time() - start)
    return min(times) / (episodes * STEPS), result


def against_peer():
    paper = forest(100, 100)
    paper = replace(paper, observed=paper.start())  # Both simulators burn from the same cells.
    peer = pytorchfire_runner(paper)
    slow, theirs = step_seconds(lambda count: np.mean([peer(seed) for seed in range(count)]), 5)
    print(f"PyTorchFire: {1 / slow:,.0f} steps a second, {theirs:,.0f} cells burned")
    hourly = replace(physical_forest(), objective="cells")
    steady = replace(hourly, wind=None, wind_speed=4.3, wind_from=270)
    for label, site in {"paper's": paper, "steady wind": steady, "hourly wind": hourly}.items():
        for crews in (0, 4):
            fast, ours = step_seconds(partial(burned, site, crews), 100)
            name = f"{label}, {crews} crews, {ours:,.0f} cells: speed over PyTorchFire's"
            ratio(name, slow / fast, at_least=30)


def build_and_run(side):
    return burned(forest(side, side), 8, 10)


def policies():
    print("mean cells burned in 5,000 episodes:", *Wildfire.policies)
    for location in (1, 2):
        site = wildfire_location(location)
        for units in (1, 4):
            row = [burned(site.with_policy(name), units, 5000) for name in site.policies]
            name = f"location {location}, crews {units}: " + " ".join(f"{x:.1f}" for x in row)
            ratio(f"{name}; last two", row[3] / row[2], at_most=1)


if __name__ == "__main__":
    against_peer()
    growth(
        {
            f"build {side:,} by {side:,} cells, run 10 episodes with 8 crews": partial(
                build_and_run, side
            )
            for side in (100, 316, 1000)
        }
    )
    policies()
