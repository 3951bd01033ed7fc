"""What ``apportion demo`` needs from a topic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Example:
    """Synthetic input files, and commands that work on them.

    Attributes:
        files: By file name, a table to write as CSV or the text of the file.
        commands: Arguments to ``apportion``, as typed in the folder that holds the files.
            The demo runs the first, and shows the others.
    """

    files: Mapping[str, pl.DataFrame | str]
    commands: Sequence[str]
