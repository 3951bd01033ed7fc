"""``apportion plan``, ``backtest`` and ``trust``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from apportion.console.flags import Json, Out, Report, Scheduler, Workers, with_options
from apportion.console.output import (
    check_outputs,
    print_json,
    print_text,
    write_outputs,
)
from apportion.core.errors import InputError
from apportion.core.options import number_or_name
from apportion.forecasts.trust.options import RuleFlags
from apportion.planning.options import PlanOptions, TrustOptions

if TYPE_CHECKING:
    import polars as pl

Forecasts = Annotated[
    list[Path] | None,
    Argument(
        metavar="[FORECASTS]...",
        help="Tables of event, region, source, and forecast [, sd] or quantile, value; "
        "or one hubverse folder. Without any, built-in sources forecast from --actuals.",
        show_default=False,
    ),
]
Actuals = Annotated[Path | None, Option(metavar="FILE", help="A table of event, region, actual.")]


@with_options
def plan(
    forecasts: Forecasts = None,
    actuals: Actuals = None,
    *,
    event: Annotated[
        str | None, Option("--event", metavar="EVENT", help="Plan for this one, not the latest.")
    ] = None,
    previous: Annotated[
        Path | None, Option(metavar="FILE", help="An earlier plan's --out, to say what changed.")
    ] = None,
    out: Out = None,
    transfers: Annotated[
        Path | None, Option(metavar="FILE", help="Write the transfers that --move-cost allows.")
    ] = None,
    report: Report = None,
    json: Json = False,
    options: PlanOptions,
    rule: RuleFlags,
    workers: Workers = 1,
    scheduler: Scheduler = None,
) -> None:
    """Allocate a budget from forecasts, or from a history alone.

    Learns from past actuals how far to trust each source, fuses the forecasts of one event, and
    gives each region the amount that minimises the expected cost of shortage and surplus.

    \b
    Example, after `apportion demo --folder .`:
      apportion plan forecasts.csv --actuals actuals.csv --under 5 --over 1 --budget 360
    """
    from apportion.core.parallel import open_executor
    from apportion.forecasts.trust.rules import with_rule
    from apportion.pages.report import build_page
    from apportion.planning import api
    from apportion.planning.printing import print_plan

    inputs = [*(forecasts or ()), actuals, previous, *options.values()]
    check_outputs(out, report, inputs)
    check_outputs(transfers, None, inputs)
    with open_executor(workers, scheduler) as executor:
        given = with_rule(options, rule)
        result = api.plan(
            forecasts, actuals, event=event, executor=executor, previous=previous, **given
        )
    write_outputs(transfers, result.transfers)
    write_outputs(out, result.table, report, lambda: build_page(result))
    if not json:
        print_plan(result)
        return
    allocation = result.allocation
    print_json(
        {
            "event": result.event,
            "allocation": dict(result.table.select("region", "allocation").iter_rows()),
            "objective": allocation.objective,
            "nominal_loss": allocation.nominal_loss,
            "shadow_price": allocation.shadow_price,
            "radius": result.radius,
            "history": result.history,
            "regions": result.table,
            "trust": result.trust,
            "settings": result.settings,
            "gap": allocation.gap,
            "fair_share_cost": allocation.fair_share_cost,
            "transfers": result.transfers,
            "products": result.products,
            "changes": result.changes,
            "drivers": result.drivers,
        }
    )


@with_options
def backtest(
    forecasts: Forecasts = None,
    actuals: Actuals = None,
    *,
    out: Out = None,
    report: Report = None,
    json: Json = False,
    options: PlanOptions,
    rule: RuleFlags,
    sweep: Annotated[
        str | None,
        Option(metavar="FLAG=A,B", help="Compare several values, as in budget=300,400,500."),
    ] = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
) -> None:
    """Replay history, and see how the plans would have done.

    Plans every event with only what was known at the time, and compares the loss with the
    textbook rule, equal trust, each source alone, each baseline and perfect foresight. --out holds
    every plan.

    \b
    Example, after `apportion demo --folder .`:
      apportion backtest forecasts.csv --actuals actuals.csv --under 5 --over 1 --budget 360
    """
    from apportion.core.parallel import open_executor
    from apportion.forecasts.trust.rules import with_rule
    from apportion.pages.report import build_page
    from apportion.planning import api
    from apportion.planning.page.backtest import cautions
    from apportion.planning.printing import print_comparison

    check_outputs(out, report, [*(forecasts or ()), actuals, *options.values()])
    given: dict[str, Any] = with_rule(options, rule) | {"forecasts": forecasts, "actuals": actuals}
    if sweep is not None:
        if report is not None:
            raise InputError("--report shows one backtest, so it cannot go with --sweep")
        table = _sweep(sweep, given, workers, scheduler)
        write_outputs(out, table)
        summary: dict[str, Any] = {"comparison": table}
    else:
        with open_executor(workers, scheduler) as executor:
            result = api.backtest(**given, executor=executor)
        write_outputs(out, result.table, report, lambda: build_page(result))
        table = result.comparison
        summary = {"comparison": table, "plans": result.table, "settings": result.settings}
        summary |= {"calibration": result.calibration, "revised_actuals": result.revised_actuals}
        summary |= {"discounted": result.discounted, "drivers": result.drivers}
    if json:
        print_json(summary)
        return
    print_comparison(table)
    if sweep is None:
        print_text(*cautions(result))


def _sweep(text: str, given: dict[str, Any], workers: int, scheduler: str | None) -> "pl.DataFrame":
    from apportion.core.parallel import open_executor
    from apportion.planning.api import sweep_backtests

    name, _, words = text.partition("=")
    if not words:
        raise InputError(f"--sweep {text!r} must be FLAG=VALUES, as in budget=300,400,500")
    values = [number_or_name(word) for word in words.split(",")]
    with open_executor(workers, scheduler) as executor:
        vary = name.strip("- ").replace("-", "_")
        return sweep_backtests(vary=vary, values=values, executor=executor, **given)


@with_options
def trust(
    forecasts: Forecasts = None,
    actuals: Actuals = None,
    *,
    out: Out = None,
    report: Report = None,
    json: Json = False,
    options: TrustOptions,
    rule: RuleFlags,
) -> None:
    """Show how far each source is trusted, and why.

    Gives each source's trust over time, bias, error and coverage, and which source's errors
    dominate which. --out holds trust by event. Only the gradient rule needs the costs.

    \b
    Example, after `apportion demo --folder .`:
      apportion trust forecasts.csv --actuals actuals.csv
    """
    from apportion.forecasts.trust.rules import with_rule
    from apportion.pages.report import build_page
    from apportion.planning import api
    from apportion.planning.printing import print_trust

    check_outputs(out, report, [*(forecasts or ()), actuals, *options.values()])
    review = api.review_trust(forecasts, actuals, **with_rule(options, rule))
    write_outputs(out, review.trust_history, report, lambda: build_page(review))
    if json:
        print_json(vars(review))
    else:
        print_trust(review)
