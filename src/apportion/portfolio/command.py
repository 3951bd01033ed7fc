"""``apportion portfolio``: robust mean-CVaR weights, or their walk-forward backtest."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from apportion.console.flags import Json, Out, Report, with_options
from apportion.console.output import (
    check_outputs,
    print_json,
    print_table,
    print_text,
    write_outputs,
)
from apportion.core.errors import InputError
from apportion.forecasts.trust.options import RuleFlags
from apportion.portfolio.options import PortfolioOptions

if TYPE_CHECKING:
    from apportion.portfolio.backtest import PortfolioBacktest
    from apportion.portfolio.plan import PortfolioPlan


@with_options
def portfolio(
    *,
    returns: Annotated[
        Path | None,
        Argument(
            metavar="RETURNS",
            help="Returns as fractions, or --prices: a period a row, an asset a column.",
        ),
    ] = None,
    event: Annotated[
        str | None, Option("--event", metavar="EVENT", help="Choose for this period, not the next.")
    ] = None,
    backtest: Annotated[
        bool, Option("--backtest", help="Walk forward through the periods, and score the result.")
    ] = False,
    rebalance: Annotated[
        int, Option(metavar="N", min=1, help="In a backtest, choose again every N periods.")
    ] = 1,
    out: Out = None,
    report: Report = None,
    json: Json = False,
    forecasts: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="A table of event, asset, source, forecast, to fuse with the flags below. "
            "May be repeated.",
        ),
    ] = None,
    options: PortfolioOptions,
    rule: RuleFlags,
) -> None:
    """Choose portfolio weights that guard against the worst returns.

    Minimises the mean loss plus a multiple of its CVaR, in the worst distribution near the past
    returns, or near several sources' forecasts fused by trust.

    \b
    Example, after `apportion demo portfolio --folder .`:
      apportion portfolio returns.csv --radius 0.001 --risk-aversion 10 --tail 0.2
    """
    from apportion.forecasts.trust.rules import with_rule
    from apportion.portfolio.api import backtest_portfolio, plan_portfolio

    check_outputs(out, report, [returns, *options.values(), *(forecasts or ())])
    keywords = with_rule(options, rule)
    if not backtest:
        if rebalance != 1:
            raise InputError("--rebalance belongs to --backtest")
        plan = plan_portfolio(returns, forecasts=forecasts or None, event=event, **keywords)
        _deliver_plan(plan, out, report, json)
    elif returns is None or event is not None:
        raise InputError("--backtest needs a table of returns, and covers every event in it")
    else:
        walk = backtest_portfolio(
            returns, forecasts=forecasts or None, rebalance=rebalance, **keywords
        )
        _deliver_backtest(walk, out, report, json)


def _deliver_plan(plan: "PortfolioPlan", out: Path | None, report: Path | None, json: bool) -> None:
    from apportion.portfolio.page import holdings, plan_page, plan_summary

    write_outputs(out, plan.table, report, lambda: plan_page(plan))
    if not json:
        print_table(holdings(plan))
        print_text(*plan_summary(plan))
        return
    figures = asdict(plan.portfolio) | {"weights": plan.weights}
    about = {"event": plan.event, "history": plan.history, "trust": plan.trust}
    print_json({"objective": plan.objective, **figures, **about, "settings": plan.settings})


def _deliver_backtest(
    walk: "PortfolioBacktest", out: Path | None, report: Path | None, json: bool
) -> None:
    from apportion.portfolio.page import backtest_page, backtest_summary, score_table

    write_outputs(out, walk.table, report, lambda: backtest_page(walk))
    if json:
        print_json({"scores": walk.scores, "returns": walk.returns, "settings": walk.settings})
    else:
        print_table(score_table(walk))
        print_text(*backtest_summary(walk))
