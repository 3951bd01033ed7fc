"""The synthetic town and forest of ``simulate``, to train policies on."""

from apportion.console.example import Example
from apportion.sites.simulate.demo import FOREST, TOWN, forest_files, town_files


def train() -> Example:
    """Trainings short enough to watch, and a run of each policy."""
    brief = "--timesteps 6000 --units 2 --episodes 200"
    return Example(
        town_files() | forest_files(),
        [
            f"train epidemic {TOWN} {brief} --out demo-town.policy --report demo-training.html",
            f"simulate epidemic {TOWN} --policy demo-town.policy --units 3",
            f"train wildfire {FOREST} --model paper {brief} --out demo-forest.policy",
        ],
    )
