"""Run pyretechnics, in an environment of its own, on cases given as JSON on standard input."""

import json
import sys

import numpy as np
from pyretechnics.burn_cells import burn_cell_as_head_fire
from pyretechnics.eulerian_level_set import SpreadState, spread_fire_with_phi_field
from pyretechnics.space_time_cube import SpaceTimeCube

MOISTURES = ("dead_1hr", "dead_10hr", "dead_100hr", "live_herbaceous", "live_woody")
CANOPY = ("cover", "height", "base_height", "bulk_density")


def run(case):
    """The head's rate in metres a minute; and the hectares burned, if the case has a duration."""
    shape, moisture = (1, *case["shape"]), case["moisture"]
    if case["fuel"] in (4, 5, 7, 10):
        # pyretechnics files these models' live fuel under herbs; BehavePlus, as we do, under woody.
        moisture[3] = moisture[4]
    layers = {
        "slope": case["slope"],
        "aspect": 270.0,
        "fuel_model": case["fuel"],
        "wind_speed_10m": 3.6 * case["wind"],
        "upwind_direction": case["wind_from"],
        "foliar_moisture": 1.0,
        **{f"canopy_{name}": 0.0 for name in CANOPY},
        **{f"fuel_moisture_{n}": m / 100 for n, m in zip(MOISTURES, moisture, strict=True)},
    }
    cubes = {name: SpaceTimeCube(shape, float(value)) for name, value in layers.items()}
    answer = {"head": float(burn_cell_as_head_fire(cubes, (0, 0, 0))["spread_rate"])}
    if minutes := case.get("minutes"):
        state, size = SpreadState(shape).ignite_cell(tuple(case["start"])), case["cell_size"]
        end = spread_fire_with_phi_field(cubes, state, (2 * minutes, size, size), 0.0, minutes)
        burned = end["spread_state"].get_full_matrices(["phi"])["phi"] <= 0
        answer["hectares"] = int(np.count_nonzero(burned)) * size**2 / 10_000
    return answer


if __name__ == "__main__":
    json.dump([run(case) for case in json.load(sys.stdin)], sys.stdout)
