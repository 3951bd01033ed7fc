"""The options of ``forecast``."""

from collections.abc import Sequence
from typing import Annotated

from apportion.core.errors import InputError
from apportion.core.options import Option
from apportion.inputs.options import EvidenceOptions


def parse_levels(text: str) -> list[float]:
    """The value of ``--quantiles``."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--quantiles {text!r} must be numbers, as in 0.1,0.5,0.9") from None


class ForecastOptions(EvidenceOptions, total=False):
    """The keywords of ``forecast``.

    Each is a flag of ``apportion forecast``, whose help says what it means, with underscores for
    dashes. ``quantiles`` is a list. ``columns`` and ``models`` are as in ``PlanOptions``.
    """

    ahead: Annotated[int, Option("How many events to forecast.", "N", 1)]
    quantiles: Annotated[
        Sequence[float] | str,
        Option("The levels to give.", "A,B", "0.05,0.25,0.5,0.75,0.95", typed=str, setting=False),
    ]
