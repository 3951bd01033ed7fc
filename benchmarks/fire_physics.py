"""The physical fire against pyretechnics, and as its cells and steps are halved.

pyretechnics needs NumPy 1.26 and a C compiler. It is built once, in a virtual environment in the
temporary folder, or in the folder that PYRETECHNICS_ENV names.
"""

import itertools
import json
import os
import subprocess
import tempfile
import venv
from pathlib import Path

import numpy as np
from scipy.ndimage import zoom

from apportion import Terrain, Wildfire, WildfireState, generate_terrain, simulate_site
from apportion.sites.wildfire.front import ellipse
from apportion.sites.wildfire.fuels import FUEL_MODELS
from apportion.sites.wildfire.rothermel import USUAL_MOISTURE

FUELS = {"grass": (1, 102), "shrub": (5, 145), "timber": (10, 165, 186)}
WINDS, SLOPES = (2, 5, 10), (0, 0.3)
SIDE, RUN = 200, 120  # The grid's side, and the cells that the head is given time to cross.


def peer(cases):
    folder = Path(
        os.environ.get("PYRETECHNICS_ENV", Path(tempfile.gettempdir(), "pyretechnics-env"))
    )
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    if not folder.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "pyretechnics"], env=clean, check=True)
    script = [python, "-I", Path(__file__).with_name("fire_peer.py")]
    return json.loads(subprocess.check_output(script, input=json.dumps(cases), text=True))


def make_case(fuel, wind, slope, moisture=USUAL_MOISTURE, side=SIDE):
    """Land that rises to the east, under a wind that follows no line of the grid."""
    place = {"shape": (side, side), "start": (side // 2, side // 4), "cell_size": 10.0}
    weather = {"wind": wind, "wind_from": 262.0, "moisture": moisture}
    return {"fuel": fuel, "slope": slope, **weather, **place}


def our_site(case, **settings):
    size, (row, column) = case["cell_size"], case["start"]
    heights = np.indices(case["shape"])[1] * size * case["slope"]
    land = Terrain.from_fuel_models(
        np.full(case["shape"], case["fuel"]), elevation=heights, cell_size=size
    )
    return Wildfire(
        land,
        ignition=((column + 0.5) * size, (case["shape"][0] - row - 0.5) * size),
        wind_speed=case["wind"],
        wind_from=case["wind_from"],
        moisture=case["moisture"],
        **settings,
    )


def every_fuel_model():
    moistures = [(3, 4, 5, 30, 60), USUAL_MOISTURE, (9, 10, 11, 120, 150)]
    cases = [
        make_case(fuel, wind, 0, moisture, side=3)
        for fuel, wind, moisture in itertools.product(FUEL_MODELS, (0, *WINDS), moistures)
    ]
    errors = []
    for case, theirs in zip(cases, peer(cases), strict=True):
        k, a, b = ellipse(our_site(case)._ground, 0, 0, 0.0)
        errors.append(abs(1 / (k * (1 - np.hypot(a, b))) / theirs["head"] - 1))
    worst = cases[int(np.argmax(errors))]
    print(f"Rothermel's head rate in {len(cases)} cases of {len(FUEL_MODELS)} fuel models:")
    print(
        f"  median error {np.median(errors):.2%}, largest {max(errors):.1%} (model {worst['fuel']})"
    )


def simulated_fires():
    codes = [(kind, code) for kind, group in FUELS.items() for code in group]
    grid = list(itertools.product(codes, WINDS, SLOPES))
    cases = [make_case(code, wind, slope) for (_, code), wind, slope in grid]
    for case, theirs in zip(cases, peer(cases), strict=True):
        case["minutes"] = RUN * case["cell_size"] / theirs["head"]
    print("fuel  model  wind  slope  head rate and hectares over pyretechnics'")
    ratios = []
    for ((kind, _), *_), case, theirs in zip(grid, cases, peer(cases), strict=True):
        site = our_site(case, step_minutes=case["minutes"] / 10, rate_sd=0, direction_sd=0)
        run = simulate_site(site, 0, steps=10, episodes=1)
        rows, columns = np.nonzero(run.endings[:, 0].reshape(case["shape"]) == 0)
        down, right = rows - case["start"][0], columns - case["start"][1]
        cells = np.sqrt(down**2 + right**2 + (right * case["slope"]) ** 2).max()
        ratios.append((cells / RUN, run.mean / theirs["hectares"]))
        setting = f"{kind:<7}{case['fuel']:>4}{case['wind']:>6}{case['slope']:>7}"
        print(setting, *(f"{ratio:6.2f}" for ratio in ratios[-1]))
    for name, column in zip(("head rate", "area"), np.transpose(ratios), strict=True):
        print(f"{name}: from {column.min():.2f} to {column.max():.2f} of pyretechnics'")


def halving():
    hills = generate_terrain(80, 80, unburnable=0.05, relief=15, seed=2)
    mixed = np.array([102, 122, 165])[np.digitize(hills.fuel, [0.9, 1.4])]
    lands = {
        "grass": (np.full((80, 80), 102), np.zeros((80, 80)), 120),
        "timber": (np.full((80, 80), 165), np.zeros((80, 80)), 360),
        "mixed hills": (np.where(hills.burnable, mixed, 99), hills.elevation, 240),
    }
    fire = np.zeros((80, 80))
    fire[38:42, 18:22] = 1
    print("land, crews: hectares at 30 m and 10 minutes; at 5 minutes; at 15 m; at 7.5 m")
    for (name, (fuel, heights, minutes)), crews in itertools.product(lands.items(), (0, 2)):
        found = []
        for split, step in ((1, 10), (1, 5), (2, 10), (4, 10)):
            land = Terrain.from_fuel_models(
                np.kron(fuel, np.ones((split, split))),
                elevation=zoom(heights, split, order=1),
                cell_size=30 / split,
            )
            seen = WildfireState(np.kron(fire * (fuel != 99), np.ones((split, split))))
            site = Wildfire(land, observed=seen, wind_speed=4, wind_from=250, step_minutes=step)
            found.append(simulate_site(site, crews, steps=minutes // step, episodes=100).mean)
        print(f"{name}, {crews}:", *(f"{each:.1f}" for each in found))


def close_contests():
    """Small fires that their crews can only just hold."""
    contests = [  # Fuel model, wind speed and direction, the fire's side in cells, crews, steps.
        *((165, 4, 250, 4, 2, 36), (165, 3, 270, 6, 2, 36), (165, 4, 225, 4, 3, 36)),
        *((186, 5, 290, 3, 1, 36), (10, 3, 240, 5, 2, 36), (102, 2, 260, 3, 4, 18)),
        *((165, 3.5, 280, 5, 2, 36), (122, 2, 235, 4, 3, 30), (183, 8, 255, 8, 1, 48)),
        *((165, 5, 265, 3, 4, 30), (9, 4, 300, 4, 2, 30), (142, 5, 245, 6, 2, 40)),
    ]
    found = np.zeros((len(contests), 3))
    for row, (fuel, wind, bearing, side, crews, steps) in enumerate(contests):
        fire = np.zeros((50, 70))
        fire[23 : 23 + side, 10 : 10 + side] = 1
        for column, split in enumerate((1, 2, 4)):
            seen = WildfireState(np.kron(fire, np.ones((split, split))))
            land = Terrain.from_fuel_models(np.full(seen.status.shape, fuel), cell_size=30 / split)
            site = Wildfire(land, observed=seen, wind_speed=wind, wind_from=bearing)
            found[row, column] = simulate_site(site, crews, steps=steps, episodes=200).mean
    changes = found[:, 1:] / found[:, :-1] - 1
    for name, change in zip(("30 to 15 m", "15 to 7.5 m"), changes.T, strict=True):
        print(
            f"{len(contests)} close contests, {name}: hectares change by {change.min():+.0%} to "
            f"{change.max():+.0%}; mean {change.mean():+.0%}, mean size {abs(change).mean():.0%}"
        )


if __name__ == "__main__":
    every_fuel_model()
    simulated_fires()
    halving()
    close_contests()
