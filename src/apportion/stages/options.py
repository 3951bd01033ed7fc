"""The flags of ``apportion stages``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from apportion.console.flags import amounts_by_resource
from apportion.core.errors import InputError

_AMOUNT = "[RESOURCE=]NUMBER"
_CODE = "FILE.py:FUNCTION"

Tasks = Annotated[
    Path | None,
    Argument(
        metavar="TASKS",
        help="A table of stage, slot, survival, min [, max, task, resource, move_cost, "
        "survival_low, survival_high, survival_best, half_units, region].",
    ),
]
Supply = Annotated[
    list[str] | None,
    Option(metavar=_AMOUNT, help="The units available. Required. Repeat it for each resource."),
]
MoveCost = Annotated[
    list[str] | None,
    Option(metavar=_AMOUNT, help="The cost of each unit in or out of a slot. Required."),
]
PlaceCost = Annotated[
    list[str] | None,
    Option(metavar=_AMOUNT, help="The cost of each unit placed at the start. Default: 1."),
]
Routes = Annotated[
    Path | None,
    Option(metavar="FILE", help="Costs by origin, destination, cost [, stage, resource]."),
]
Wait = Annotated[bool, Option("--wait", help="Let units wait in closed slots.")]
Whole = Annotated[
    bool, Option("--whole", help="Whole units: the exact optimum, if survival is known.")
]
Immunise = Annotated[
    bool, Option("--immunise", help="Whole units, by margins against every rounding.")
]
Nominal = Annotated[bool, Option("--nominal", help="Ignore the table's ranges of survival.")]
Sampler = Annotated[
    str | None, Option(metavar=_CODE, help="Run this f(rng, count) to draw survival rates.")
]
PastRates = Annotated[
    Path | None, Option(metavar="FILE", help="Resample a table of event, stage, slot, survival.")
]
Forecasts = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="Fuse these forecasts of survival by region. May be repeated."),
]
Actuals = Annotated[Path | None, Option(metavar="FILE", help="The actuals of those forecasts.")]
Event = Annotated[str | None, Option(help="The forecasts' event. Default: the latest.")]
Fusion = Annotated[str | None, Option(metavar="NAME", help="The fusion, as for plan.")]
Trust = Annotated[str | None, Option(metavar="NAME", help="The trust rule, as for plan.")]
Lag = Annotated[int | None, Option(help="Events before an actual is known, as for plan.")]
Interaction = Annotated[
    str | None,
    Option(metavar=_CODE, help="Run this f(survival, units) to make survival depend on units."),
]
Recourse = Annotated[
    str, Option(metavar="NAME", help="What moves respond to: last (stage) or history.")
]
Risk = Annotated[float, Option(help="The accepted chance that a team leaves its bounds.")]
Confidence = Annotated[float, Option(help="The confidence with which that risk is promised.")]
Bound = Annotated[str, Option(metavar="NAME", help="How to count scenarios: exact or report.")]
Scenarios = Annotated[int | None, Option(help="Plan on this many scenarios instead.")]
Refine = Annotated[
    bool, Option("--refine", help="Start with few scenarios; add more until the check passes.")
]
CheckDraws = Annotated[int | None, Option(help="The size of the check. Default: 1,000 / risk.")]
Accuracy = Annotated[
    float | None, Option(help="Size the check for a Hoeffding interval of this half-width.")
]
SavePolicy = Annotated[Path | None, Option(metavar="FILE.json", help="Write the policy.")]
Policy = Annotated[
    Path | None,
    Option(metavar="FILE.json", help="Give the next moves of a saved policy, in place of TASKS."),
]
Seen = Annotated[
    Path | None,
    Option(metavar="FILE", help="With --policy: stage, slot, and survival or survivors so far."),
]


def by_resource(flag: str, values: list[str] | None) -> float | dict[str, float]:
    """Read one number for all resource types, or RESOURCE=NUMBER for each."""
    if not values:
        raise InputError(
            f"{flag} is needed, as in: apportion stages TASKS --supply 40 --move-cost 1"
        )
    amounts = amounts_by_resource(flag, values)
    return amounts.get("", amounts)
