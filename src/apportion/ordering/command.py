"""``apportion restock``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from apportion.console.flags import (
    History,
    Json,
    Out,
    OwnForecasts,
    Report,
    Scheduler,
    Workers,
    with_options,
)
from apportion.console.output import (
    check_outputs,
    print_json,
    print_table,
    print_text,
    write_outputs,
)
from apportion.ordering.options import RestockOptions

if TYPE_CHECKING:
    from apportion.ordering.api import Orders


@with_options
def restock(
    history: History,
    *,
    stock: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="A table of region, on_hand, and arriving_1, arriving_2, ... for the deliveries "
            "at the start of each coming event. It may have lead_time, name, product, pack, price, "
            "move_cost, under, over, service_level, minimum and maximum.",
        ),
    ],
    forecasts: OwnForecasts = None,
    out: Out = None,
    report: Report = None,
    json: Json = False,
    options: RestockOptions,
    workers: Workers = 1,
    scheduler: Scheduler = None,
) -> None:
    """Work out today's orders from past demand, the stock and a lead time.

    Forecasts each item, runs its stock and deliveries forward to the event at which the order
    arrives, and orders the units that are worth more than they will cost to hold.

    \b
    Example, after `apportion demo restock --folder .`:
      apportion restock history.csv --stock stock.csv --lead-time 2 --under 10 --over 0.5
    """
    from apportion.core.parallel import open_executor
    from apportion.ordering import api
    from apportion.pages.report import build_page

    check_outputs(out, report, [history, stock, *(forecasts or ()), *options.values()])
    with open_executor(workers, scheduler) as executor:
        result = api.restock(history, stock, forecasts or None, executor=executor, **options)
    write_outputs(out, result.table, report, lambda: build_page(result))
    if not json:
        _print_orders(result)
        return
    print_json(
        {
            "after": result.after,
            "order": dict(result.table["region", "order"].rows()),
            "regions": result.table,
            "projection": result.projection,
            "transfers": result.transfers,
            "trust": result.trust,
            "shadow_price": result.shadow_price,
            "gap": result.gap,
            "fair_share_cost": result.fair_share_cost,
            "replay": result.replay and result.replay.comparison,
            "settings": result.settings,
            "drivers": result.drivers,
        }
    )


def _print_orders(result: "Orders") -> None:
    import polars as pl

    from apportion.ordering.page import comparison_table, summary, verdicts
    from apportion.planning.page.words import called, rounded_alike

    shown = rounded_alike(result.table, "demand").with_columns(pl.col("need_met").round(2))
    print_table(
        shown.drop("shortfall_chance", "run_out_chance", "unmet_before"),
        f"Orders after {called(result.after, 'event')}",
    )
    if result.transfers.height:
        print_table(result.transfers, "Stock to move")
    print_text(*summary(result))
    if result.replay:
        print()
        print_table(comparison_table(result.replay), "Replay: means an event, with 95% intervals")
        print_text(*verdicts(result.replay))
