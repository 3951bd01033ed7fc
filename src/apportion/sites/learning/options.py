"""The options of ``train``."""

from typing import Annotated, TypedDict

from apportion.core.options import SEED, Option, defaults
from apportion.sites.options import STEPS


class TrainOptions(TypedDict, total=False):
    """The keywords of ``train_policy``. A resumed run takes its method from its file."""

    seconds: Annotated[float, Option("Train for this long, without --timesteps.", "S", 60.0)]
    timesteps: Annotated[int, Option("Train on this many actions; a seed then repeats.", "N")]
    units: Annotated[
        list[int], Option("Doses a step, or crews, to practise with. Repeat it.", "N", (1, 2, 4))
    ]
    steps: Annotated[int, STEPS]
    seed: Annotated[int, SEED]
    imitate: Annotated[
        bool,
        Option("Start by copying the default policy.", default=True, flag="--imitate/--no-imitate"),
    ]
    resume: Annotated[bool, Option("Go on from the --out file, for this much more.", default=False)]
    episodes: Annotated[
        int, Option("For the closing comparison; by default fewer on a large site.", "N", 2000)
    ]
    as_published: Annotated[
        bool,
        Option(
            "The paper's own training: its network and rewards on the raw state, with no help "
            "from the default policy. An epidemic then practises with one dose.",
            default=False,
        ),
    ]
    fixed_start: Annotated[
        bool,
        Option("Begin every episode with the same cases or fires, drawn by --seed.", default=False),
    ]


TRAIN = defaults(TrainOptions)

DISCOUNTS = {"epidemic": 0.99, "wildfire": 0.95}
"""The paper's weight on each step, relative to the step before."""
