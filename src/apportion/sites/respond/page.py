"""The rolling horizon and today's decision, in words, as tables, and as pages."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl

from apportion.core.intervals import Interval
from apportion.core.text import counted, format_number, listed
from apportion.market.page import curves_chart, demand_chart
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.sites.respond import charts
from apportion.sites.respond.charts import RULES, IncidentLabels, first_site, labels_for
from apportion.sites.respond.fitted import fitted_sites
from apportion.sites.respond.incident import BUILT_IN, Decision, Incident
from apportion.sites.respond.outbreaks import outbreak_sections
from apportion.sites.respond.rolling import Response
from apportion.sites.times import duration, step_minutes
from apportion.sites.wildfire.advice import crew_work, open_edge
from apportion.sites.wildfire.model import Wildfire

_SHOWN_DECISIONS, _MOST_NOTES = 10, 10


def outcome_frame(response: Response) -> pl.DataFrame:
    """A row a rule: its mean outcome, and what the market gains over it, with 95% intervals."""
    words = labels_for(response.incident)
    rows = []
    for rule in response.utilities:
        outcome = words.shown(response.outcome(rule))
        gain = (None,) * 3 if rule == "market" else _ends(response.gain(rule))
        rows.append((RULES[rule], *_ends(outcome), *gain))
    names = [
        words.outcome.replace(" ", "_"),
        "low",
        "high",
        "market_gains",
        "gain_low",
        "gain_high",
    ]
    schema = {"rule": pl.String, **dict.fromkeys(names, pl.Float64)}
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


def _ends(interval: Interval) -> tuple[float, ...]:
    return tuple(round(end, 9) for end in (interval.mean, interval.low, interval.high))


def history_frame(response: Response) -> pl.DataFrame:
    """The first run: a row for each decision and site."""
    rows = [
        (step, site, units, decision.clearing.price)
        for step, decision in response.first_run.decisions.items()
        for site, units in decision.allocation.items()
    ]
    return pl.DataFrame(rows, ["step", "site", "allocation", "price"], orient="row")


def shares_by_step(response: Response) -> pl.DataFrame:
    """The first run's first decisions: a row a site, a column a step."""
    decisions = list(response.first_run.decisions.items())[:_SHOWN_DECISIONS]
    shares = {f"step {step}": decision.units for step, decision in decisions}
    return pl.DataFrame({"site": list(response.incident.sites), **shares})


def verdict(response: Response) -> str:
    """How the market did against the best of the simpler rules."""
    words, runs = labels_for(response.incident), len(response.utilities["market"])
    rival = response.strongest_rival
    market, other = (_ends(words.shown(response.outcome(rule)))[0] for rule in ("market", rival))
    gain = Interval(*_ends(response.gain(rival)))
    text = (
        f"Over {counted(runs, 'run')}, the rolling market averages {format_number(market)} "
        f"{words.outcome}, against {format_number(other)} under the best simpler rule "
        f"({RULES[rival]})."
    )
    if math.isnan(gain.low):
        return f"{text} One run cannot tell a gain from sampling error."
    span = f"95% interval {format_number(gain.low, 3)} to {format_number(gain.high, 3)}"
    text += f" Its gain is {format_number(gain.mean, 3)} ({span})"
    if gain.high < 0:
        return f"{text}, so that rule does better here; try a longer horizon or more episodes."
    if gain.low <= 0 and gain.high > gain.low:
        return f"{text}, which is within sampling error."
    return f"{text}."


def site_notes(incident: Incident) -> list[str]:
    """What was assumed at the sites. A note that is not true of them all names its sites."""
    whose: dict[str, list[str]] = {}
    for name, site in incident.sites.items():
        for note in site.notes if isinstance(site, BUILT_IN) else ():
            whose.setdefault(note, []).append(name)
    shared = [note for note, names in whose.items() if len(names) == len(incident.sites)]
    own = [f"{listed(names)}: {note}" for note, names in whose.items() if note not in shared]
    more = [f"There are {len(own) - _MOST_NOTES:,} more such notes."] * (len(own) > _MOST_NOTES)
    return [*shared, *own[:_MOST_NOTES], *more]


def result_notes(result: Decision | Response) -> list[str]:
    """Those of the sites, and what the result rests on where they are known by their counts."""
    if isinstance(result, Decision):
        return [*site_notes(result.incident), *result.notes]
    notes = result_notes(result.first_run.decisions[0])
    if fitted_sites(result.incident.sites):
        notes.append(
            "After its first decision the planner sees each run's true state, so it will gain "
            "less from counts alone."
        )
    return notes


def outcome_section(response: Response) -> Section:
    """The comparison with the simpler rules."""
    note = (
        "Means over the runs, with 95% intervals. The rules have common random numbers, so the "
        "gains are paired and are more precise than the means. The fixed market is cleared once, "
        "looking ahead to the end. Odd units take turns between the sites."
    )
    table = Table("Outcome by rule", outcome_frame(response), note)
    return Section("Against simpler rules", [table, charts.gains_chart(response)])


@page_of.register
def response_page(response: Response, settings: Mapping[str, object] | None = None) -> Page:
    """The page of ``apportion respond``."""
    incident, history = response.incident, response.first_run
    words = labels_for(incident)
    blocks: list[Chart] = [charts.shares_chart(response)]
    if history.counts:
        blocks.append(charts.counts_chart(response))
    if words.maps:
        moments = {step: decision.states for step, decision in history.decisions.items()}
        blocks.append(charts.fire_maps(incident, {**moments, incident.steps: history.final}))
    blocks.append(_curves(history.decisions[0], words, "Curves at the first decision"))
    figures = {
        f"{words.outcome.capitalize()}, {RULES[rule]}": format_number(
            words.shown(response.outcome(rule)).mean
        )
        for rule in ("market", response.strongest_rival)
    }
    sections = [outcome_section(response), Section("The first run in detail", blocks)]
    sections += outbreak_sections(history.decisions[0])
    opening = f"At the first decision of the first run, {_who_gets(history.decisions[0])}"
    every = {**incident_settings(incident), "steps": incident.steps, "period": incident.period}
    return Page(
        "Rolling response",
        [opening, verdict(response), *_notes_paragraph(response)],
        sections,
        figures,
        {**(settings or {}), **every},
    )


def today_frame(incident: Incident, decision: Decision) -> pl.DataFrame:
    """A row a site: its active cases, its share, and the look-ahead with and without it."""
    words, cases = labels_for(incident), decision.cases
    fits = list(decision.clearing.fits.values())
    if decision.clearing.method == "samples":
        fits = list(decision.clearing.curves.values())
    ahead = np.array(
        [np.interp(y, f.amounts, f.utilities) for y, f in zip(decision.units, fits, strict=True)]
    )
    columns = {
        "site": list(incident.sites),
        **({} if cases is None else {words.active: cases.astype(np.int64)}),
        "allocation": decision.units,
        f"{words.outcome}_ahead".replace(" ", "_"): words.sign * ahead + 0.0,
        "gain": ahead - [fit.utilities[0] for fit in fits],
    }
    return pl.DataFrame(columns).with_columns(pl.col(pl.Float64).round(9))


def today_file(incident: Incident, decision: Decision) -> pl.DataFrame:
    """The table of ``--out``, which also gives hectares as cells."""
    frame = today_frame(incident, decision)
    if "hectares_burned_ahead" not in frame.columns:
        return frame
    sites = [site for site in incident.sites.values() if isinstance(site, Wildfire)]
    areas = pl.Series([site.terrain.georeference.hectares for site in sites])
    return frame.with_columns(cells_burned_ahead=(pl.col("hectares_burned_ahead") / areas).round(6))


def today_summary(incident: Incident, decision: Decision) -> list[str]:
    """What today's table means."""
    words, price = labels_for(incident), decision.clearing.price
    given, spare = int(decision.units.sum()), int(incident.supply - decision.clearing.amounts.sum())
    site = first_site(incident)
    sentences = [
        f"Give out {given:,} of {incident.supply:,} {words.units} in each of the next "
        f"{duration(site, incident.period)}, then decide again.",
        f"The table looks {duration(site, incident.horizon)} ahead; a site's gain is over the "
        "least that it could get.",
    ]
    if price > 0:
        sentences.append(f"The price is {format_number(price, 3)}: the gain from one more unit.")
    if spare:
        fate = "kept in reserve"
        if given == incident.supply:
            fate = f"shared in proportion to what is {words.active} now"
        sentences.append(f"The simulations show no gain from the last {spare:,}, which are {fate}.")
    return sentences


def fire_reasons(decision: Decision) -> list[str]:
    """Why a large fire may get few crews, with each fire's size and what its crews can do."""
    incident, lines, outrun = decision.incident, [], False
    for name, crews in decision.allocation.items():
        site, state = incident.sites[name], decision.states[name]
        if not (isinstance(site, Wildfire) and step_minutes(site)):
            return []
        hectares = np.count_nonzero(state.status) * site.terrain.georeference.hectares
        edge, work = open_edge(site, state), crew_work(site, crews, incident.horizon)
        outrun |= edge > work
        area, length = format_number(hectares, 3), f"{round(edge, -1):,.0f}"
        line = f"{name} covers {area} ha, with about {length} m of open edge"
        done = f"; {counted(crews, 'crew')} can put out {work:,.0f} m within the horizon"
        lines.append(f"{line}{done if crews else ''}.")
    if outrun and len(lines) > 1:
        return [
            *lines[:_MOST_NOTES],
            "A crew saves the ground in front of the edge that it puts out, so its gain follows "
            "that edge's speed and what lies ahead of it, not the fire's size. What burns after "
            "the horizon is not counted: to see which fire can be held, lengthen it.",
        ]
    return lines[:_MOST_NOTES]


@page_of.register
def today_page(decision: Decision, settings: Mapping[str, object] | None = None) -> Page:
    """The page of ``apportion respond --live``."""
    incident = decision.incident
    words = labels_for(incident)
    shares: list[Table | Chart] = [Table("What each site gets", today_frame(incident, decision))]
    if words.maps:
        shares.append(charts.fire_maps(incident, {0: decision.states}))
    why = [_curves(decision, words, "Utility curves"), demand_chart(decision.clearing)]
    return Page(
        "Today's shares",
        [
            _who_gets(decision),
            " ".join(today_summary(incident, decision)),
            *filter(None, [" ".join(fire_reasons(decision))]),
            *_notes_paragraph(decision),
        ],
        [Section("Shares", shares), *outbreak_sections(decision), Section("Why", why)],
        {"Supply": f"{incident.supply:,}", "Price": format_number(decision.clearing.price, 3)},
        {**(settings or {}), **incident_settings(incident)},
    )


def incident_settings(incident: Incident) -> dict[str, object]:
    """The planner's settings, for the foot of a page."""
    names = ("supply", "horizon", "episodes", "discount", "method")
    return {name: getattr(incident, name) for name in names}


def _who_gets(decision: Decision) -> str:
    (first, most), *others = sorted(decision.allocation.items(), key=lambda share: -share[1])
    plural = labels_for(decision.incident).units
    parts = [f"{first} gets {counted(most, plural.removesuffix('s'), plural)}"]
    parts += [f"{site} {f'{units:,}' if units else 'none'}" for site, units in others[:_MOST_NOTES]]
    if len(others) > _MOST_NOTES:
        parts.append(f"{counted(len(others) - _MOST_NOTES, 'other site')} the rest")
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]])) + "."


def _notes_paragraph(result: Decision | Response) -> list[str]:
    return [" ".join(notes)] if (notes := result_notes(result)) else []


def _curves(decision: Decision, words: IncidentLabels, title: str) -> Chart:
    worth = "Utility" if words.sign > 0 else f"Minus {words.outcome}"
    return curves_chart(decision.clearing, title, words.units.capitalize(), worth)
