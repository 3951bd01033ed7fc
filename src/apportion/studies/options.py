"""What every study is told. A study is a module with ``run(options) -> Page``."""

from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypedDict

from apportion.core.options import SEED, Option, defaults


class StudyFlags(TypedDict, total=False):
    """The options that are the studies' own."""

    quick: Annotated[bool, Option("Run fewer trials.", default=False)]
    returns: Annotated[Path, Option("A table of returns, for the portfolio study.", "FILE")]
    policy: Annotated[
        Path, Option("A trained policy for the sites to follow: epidemic and wildfire.", "PATH")
    ]
    train: Annotated[
        bool,
        Option(
            "Train at each location, as published and our way: epidemic and wildfire (extra 'rl').",
            default=False,
        ),
    ]
    timesteps: Annotated[
        int, Option("Actions in each training of --train; far fewer with --quick.", "N", 500_000)
    ]


@dataclass(frozen=True)
class StudyOptions:
    """The flags' values, the first trial's seed, and the workers that share the trials."""

    quick: bool = defaults(StudyFlags)["quick"]
    seed: int = SEED.default
    executor: Executor | None = None
    returns: Path | None = None
    policy: Path | None = None
    train: bool = defaults(StudyFlags)["train"]
    timesteps: int | None = None
