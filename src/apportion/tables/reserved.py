"""The files that the running command will write, so that it reads none and writes none twice."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from apportion.core.errors import InputError

_outputs: ContextVar[list[Path] | None] = ContextVar("outputs", default=None)


@contextmanager
def reserving_outputs() -> Iterator[None]:
    """Keep track of one command's outputs."""
    token = _outputs.set([])
    try:
        yield
    finally:
        _outputs.reset(token)


def same_file(one: str | Path, other: str | Path) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    with suppress(OSError, ValueError):
        return Path(one).samefile(other)
    with suppress(ValueError):
        return os.path.realpath(one) == os.path.realpath(other)
    return False


def reserve(path: Path) -> None:
    """Note an output, and refuse it if another output is the same file."""
    outputs = _outputs.get()
    if outputs is None or any(path is each for each in outputs):
        return
    if any(same_file(path, each) for each in outputs):
        raise InputError(f"{path} is given for two outputs; write each to a file of its own")
    outputs.append(path)


def refuse_if_reserved(path: str | Path) -> None:
    """Refuse to read a file that the command would then replace."""
    for output in _outputs.get() or ():
        if same_file(path, output):
            raise replaces_input(output)


def replaces_input(path: Path) -> InputError:
    """The refusal of an output that is an input."""
    return InputError(f"{path} is one of the inputs; write the result to another file")
