"""The options of ``apportion stages``, ``plan_stages`` and ``Guarantee``."""

from pathlib import Path
from typing import Annotated, TypedDict

from apportion.core.options import COLUMNS, SEED, TIME_LIMIT, Option, defaults

_AMOUNT = "[RESOURCE=]NUMBER"
_CODE = "FILE.py:FUNCTION"


class TeamOptions(TypedDict, total=False):
    """The units, their costs and their survival."""

    supply: Annotated[
        list[str], Option("The units available. Required. Repeat it for each resource.", _AMOUNT)
    ]
    move_cost: Annotated[
        list[str], Option("The cost of each unit in or out of a slot. Required.", _AMOUNT)
    ]
    place_cost: Annotated[
        list[str], Option("The cost of each unit placed at the start.", _AMOUNT, 1.0)
    ]
    routes: Annotated[
        Path, Option("Costs by origin, destination, cost [, stage, resource].", "FILE")
    ]
    limits: Annotated[
        Path,
        Option("Shared limits: limit, counts, capacity [, per_unit, resource, stage].", "FILE"),
    ]
    wait: Annotated[bool, Option("Let units wait in closed slots.", default=False)]
    whole: Annotated[
        bool,
        Option("Whole units, with survivors rounded.", default=False),
    ]
    survivors: Annotated[
        str,
        Option(
            "Whole units, whose survivors are counted by chance (unit by unit), or by rounding "
            "down or to the nearest: chance, down or nearest.",
            "NAME",
        ),
    ]
    immunise: Annotated[
        bool, Option("Whole units, by margins against every rounding.", default=False)
    ]
    nominal: Annotated[bool, Option("Ignore the table's ranges of survival.", default=False)]
    sampler: Annotated[str, Option("Run this f(rng, count) to draw survival rates.", _CODE)]
    past_rates: Annotated[Path, Option("Resample a table of event, stage, slot, survival.", "FILE")]
    forecasts: Annotated[
        list[Path], Option("Fuse these forecasts of survival by region. May be repeated.", "FILE")
    ]
    actuals: Annotated[Path, Option("The actuals of those forecasts.", "FILE")]
    event: Annotated[str, Option("The forecasts' event. Default: the latest.")]
    fusion: Annotated[str, Option("The fusion, as for plan.", "NAME")]
    trust: Annotated[str, Option("The trust rule, as for plan.", "NAME")]
    lag: Annotated[int, Option("Events before an actual is known, as for plan.")]
    interaction: Annotated[
        str, Option("Run this f(survival, units) to make survival depend on units.", _CODE)
    ]
    recourse: Annotated[
        str, Option("What moves respond to: last (stage) or history.", "NAME", "last")
    ]


class GuaranteeOptions(TypedDict, total=False):
    """The fields of a ``Guarantee``."""

    risk: Annotated[
        float, Option("The accepted chance that a team leaves its bounds.", default=0.05)
    ]
    confidence: Annotated[
        float, Option("The confidence with which that risk is promised.", default=0.99)
    ]
    bound: Annotated[str, Option("How to count scenarios: exact or report.", "NAME", "exact")]
    scenarios: Annotated[int, Option("Plan on this many scenarios instead.")]
    refine: Annotated[
        bool, Option("Start with few scenarios; add more until the check passes.", default=False)
    ]
    check_draws: Annotated[int, Option("The size of the check. Default: 1,000 / risk.")]
    accuracy: Annotated[
        float, Option("Size the check for a Hoeffding interval of this half-width.")
    ]


class StageOptions(TeamOptions, GuaranteeOptions, total=False):
    """All the options that make a plan."""

    seed: Annotated[int, SEED]
    time_limit: Annotated[float, TIME_LIMIT]
    columns: Annotated[dict[str, str], COLUMNS]


DEFAULTS = defaults(StageOptions)
