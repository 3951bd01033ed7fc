"""The page of a fitted transmission."""

from typing import TYPE_CHECKING

from apportion.pages import style
from apportion.pages.content import Chart, Page, Section
from apportion.pages.report import page_of
from apportion.sites.epidemic.fit import TransmissionFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@page_of.register
def fit_page(fit: TransmissionFit) -> Page:
    """The observed cases against the fitted outbreak's."""

    def draw(figure: "Figure") -> None:
        axes, (low, median, high) = figure.subplots(), fit.band
        axes.fill_between(fit.steps, low, high, color=style.PALE_BLUE, label="95% of simulations")
        axes.plot(fit.steps, median, color=style.BLUE, label="Their median")
        axes.plot(fit.steps, fit.observed, "o", color=style.ORANGE, label="Observed")
        axes.set(xlabel="Step", ylabel="Cases so far", ylim=(0, None))
        style.legend(figure)

    chart = Chart("Observed and fitted cases", draw, "A good fit keeps the points within the band.")
    return Page("Fitted transmission", list(fit.site.notes), [Section("The fit", [chart])])
