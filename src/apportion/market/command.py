"""``apportion market``: share a supply between sites by price."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from apportion.console.flags import (
    Columns,
    Json,
    Out,
    Report,
    amounts_by_resource,
    files_by_site,
    with_options,
)
from apportion.console.output import (
    check_outputs,
    print_json,
    print_table,
    print_text,
    write_outputs,
)
from apportion.core.errors import InputError
from apportion.core.options import column_map
from apportion.market.options import DEFAULTS, MarketOptions

if TYPE_CHECKING:
    from apportion.market.clearing import Clearing

Supply = Annotated[
    list[str],
    Option(
        metavar="[RESOURCE=]AMOUNT",
        help="What there is to share. For several resources, repeat it with each column's name.",
    ),
]
Forecasts = Annotated[
    list[str] | None,
    Option(metavar="SITE=FILE", help="Add a site that bids from its forecasts. May be repeated."),
]
Actuals = Annotated[
    list[str] | None, Option(metavar="SITE=FILE", help="The actuals of such a site.")
]


@with_options
def market(
    supply: Supply,
    curves: Annotated[
        Path | None,
        Argument(
            metavar="CURVES", help="A table of site, amount, utility [, standard_error, minimum]."
        ),
    ] = None,
    *,
    options: MarketOptions,
    forecasts: Forecasts = None,
    actuals: Actuals = None,
    under: Annotated[
        float | None, Option(help="With --forecasts: the utility lost by a unit of unmet demand.")
    ] = None,
    over: Annotated[
        float | None, Option(help="With --forecasts: the utility lost by a unit left spare.")
    ] = None,
    column: Columns = None,
    as_json: Json = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Share a supply between sites by price.

    Each site is given by its utility at some amounts, or by forecasts of its need.

    \b
    Example:
      apportion demo market --folder .
      apportion market curves.csv --supply 40 --whole --report market.html
    """
    from apportion.market.clearing import clear_and_warn
    from apportion.market.page import market_page, shares_frame, shown_frame, summary
    from apportion.market.problem import MarketProblem
    from apportion.market.read import read_sites

    chosen: dict[str, Any] = {**DEFAULTS, **options}
    if chosen["rounds"] != DEFAULTS["rounds"] and chosen["method"].strip().casefold() != "iterate":
        raise InputError("--rounds belongs to --method iterate")
    files, known = files_by_site("--forecasts", forecasts), files_by_site("--actuals", actuals)
    check_outputs(out, report, [curves, *files.values(), *known.values()])
    supplies, columns = amounts_by_resource("--supply", supply, "amount"), column_map(column)
    sites: Mapping[str, Any]
    sites, stated = ({}, None) if curves is None else read_sites(curves, list(supplies), columns)
    if plans := _plans(files, known, under, over, columns, set(sites)):
        sites = {**sites, **plans}
    if not sites:
        raise InputError("give a table of curves, as in: apportion market curves.csv --supply 40")
    chosen["minimum"] = _minimums(options.get("minimum", []), list(supplies))
    problem = MarketProblem.checked(list(sites), supplies, **chosen)
    clearing = clear_and_warn(sites, problem.raised_to(stated))
    if as_json:
        print_json(_document(clearing))
    else:
        print_table(shown_frame(clearing))
        print_text(*summary(clearing))
    settings = {
        "curves": curves.name if curves else "from forecasts",
        "supply": ", ".join(supply),
        "method": clearing.method,
        "whole units": clearing.whole,
    }
    write_outputs(out, shares_frame(clearing), report, lambda: market_page(clearing, settings))


def _minimums(words: list[str], resources: list[str]) -> Any:
    """The least of each resource, from ``--minimum``."""
    import numpy as np

    from apportion.core.arrays import number
    from apportion.core.text import choose

    least = np.zeros(len(resources))
    for name, amount in amounts_by_resource("--minimum", words, "amount").items():
        which = slice(None) if name == "amount" else choose(name, resources, "resource")
        least[which] = number(amount, "--minimum", 0)
    return least


def _plans(
    files: dict[str, Path],
    known: dict[str, Path],
    under: float | None,
    over: float | None,
    columns: dict[str, str],
    taken: set[str],
) -> dict[str, Any]:
    """Plan each forecast-driven site's latest event, as ``apportion plan`` does by default."""
    if strays := known.keys() - files.keys():
        raise InputError(f"--actuals names the site {min(strays)!r}, which has no --forecasts")
    if twice := files.keys() & taken:
        raise InputError(f"the site {min(twice)!r} has both a curve and --forecasts")
    if not files and under is None and over is None:
        return {}
    if not files or under is None or over is None:
        raise InputError("--forecasts, --under and --over must be given together")
    from apportion.planning.api import plan

    return {
        site: plan(path, known.get(site), under=under, over=over, columns=columns).allocation
        for site, path in files.items()
    }


def _document(clearing: "Clearing") -> dict[str, Any]:
    from apportion.market.page import trace_frame

    def by_resource(values: Any) -> Any:
        several = len(clearing.resources) > 1
        return dict(zip(clearing.resources, values, strict=True)) if several else values

    document = {
        "allocation": clearing.allocation,
        "price": by_resource(clearing.price),
        "utility": clearing.utility,
        "sampled_utility": float(clearing.sampled_utilities.sum()),
        "unused": by_resource(clearing.supply - clearing.amounts.sum(axis=0)),
        "method": clearing.method,
    }
    if clearing.method == "exact":
        document["gap_bounds"] = asdict(clearing.gap_bounds())
    if clearing.method == "iterate":
        document["trace"] = trace_frame(clearing)
    return document
