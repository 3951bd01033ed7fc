"""``apportion forecast``."""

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
from apportion.forecasting.options import ForecastOptions


@with_options
def forecast(
    history: History,
    *,
    forecasts: OwnForecasts = None,
    out: Out = None,
    report: Report = None,
    json: Json = False,
    options: ForecastOptions,
    workers: Workers = 1,
    scheduler: Scheduler = None,
) -> None:
    """Forecast coming demand from a history, with its range.

    Learns how far to trust each source at each horizon, and how large the errors are. --out has
    event, region, horizon, quantile and value, which `apportion plan` can read.

    \b
    Example, after `apportion demo forecast --folder .`:
      apportion forecast sales.csv --ahead 6 --quantiles 0.1,0.5,0.9 --report forecast.html
    """
    from apportion.core.parallel import open_executor
    from apportion.forecasting import api
    from apportion.forecasting.page import summary, wide_table
    from apportion.pages.report import build_page

    check_outputs(out, report, [history, *(forecasts or ()), *options.values()])
    with open_executor(workers, scheduler) as executor:
        result = api.forecast(history, forecasts or None, executor=executor, **options)
    write_outputs(out, result.table, report, lambda: build_page(result))
    if json:
        tables = {"quantiles": result.table, "means": result.means, "trust": result.trust}
        print_json(
            {
                "after": result.after,
                **tables,
                "drivers": result.drivers,
                "settings": result.settings,
            }
        )
    else:
        print_table(wide_table(result), "The mean and the quantiles of demand")
        print_text(*summary(result))
