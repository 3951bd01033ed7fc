"""The options of ``train``."""

from typing import Annotated, TypedDict

from apportion.core.options import SEED, Option, defaults
from apportion.sites.options import STEPS


class TrainOptions(TypedDict, total=False):
    """The keywords of ``train_policy``. A resumed run takes units, steps and seed from its file."""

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


TRAIN = defaults(TrainOptions)
