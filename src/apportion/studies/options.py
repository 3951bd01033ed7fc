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
        Path, Option("A trained policy to compare too: epidemic and wildfire.", "PATH")
    ]


@dataclass(frozen=True)
class StudyOptions:
    """The flags' values, the first trial's seed, and the workers that share the trials."""

    quick: bool = defaults(StudyFlags)["quick"]
    seed: int = SEED.default
    executor: Executor | None = None
    returns: Path | None = None
    policy: Path | None = None
