import re
import warnings
from html.parser import HTMLParser

import matplotlib
import polars as pl
import pytest

from apportion.pages import html, style
from apportion.pages.content import Chart, Page, Section, Table

AWKWARD = ["<script>alert(1)</script>", "$x_$", "_first", "東京", 'a"b&c', "--><b>"]


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], {}
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        if self.tags and data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data.strip("\n\u200b"))


def page_of(*blocks):
    return Page("Title", ["Lead"], [Section("Section", blocks)])


def draw_awkward(figure):
    (axes,) = style.panels(figure, 1)
    for index, name in enumerate(AWKWARD):
        axes.plot([1, 1000], [index + 1, 10**index], label=style.label(name))
    axes.set_xscale("log")
    style.legend(figure)


@pytest.fixture(scope="module")
def awkward():
    nasty = AWKWARD[0]
    table = Table(nasty, pl.DataFrame({nasty: AWKWARD}), nasty)
    chart = Chart(nasty, draw_awkward, AWKWARD[4])
    return Page(
        nasty, AWKWARD, [Section(nasty, [nasty, table, chart])], {nasty: nasty}, {"s": nasty}
    )


@pytest.fixture(scope="module")
def rendered(awkward):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return html.render_page(awkward, AWKWARD)


def test_users_text_stays_text_in_the_page_and_in_charts(rendered):
    parsed = Parsed(rendered)
    assert "b" not in parsed.tags and parsed.tags.count("script") == 1
    assert parsed.texts["td"] == parsed.texts["li"] == AWKWARD
    assert set(AWKWARD) <= set(parsed.texts["text"])
    assert ("aria-label", AWKWARD[4]) in parsed.attributes


def test_logarithmic_ticks_are_plain_numbers(rendered):
    assert {"1", "10", "100", "1,000"} <= set(Parsed(rendered).texts["text"])


def test_nothing_is_fetched_and_every_reference_resolves_once(rendered):
    attributes = Parsed(rendered).attributes
    ids = [value for name, value in attributes if name == "id"]
    links = [value for name, value in attributes if name.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", rendered)
    assert len(ids) == len(set(ids))
    assert all(link.startswith("data:") or link[1:] in ids for link in links)
    assert "://" not in rendered


def test_the_file_is_the_same_every_time_whatever_the_users_style(awkward, rendered, tmp_path):
    with matplotlib.rc_context({"font.size": 30, "axes.facecolor": "red"}):
        html.write_page(awkward, tmp_path / "page.html", AWKWARD)
        assert matplotlib.rcParams["font.size"] == 30
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == rendered


def test_panels_stack_on_a_phone_and_a_fixed_row_scrolls():
    stacked = html.render_page(page_of(Chart("", lambda figure: style.panels(figure, 2))))
    fixed = html.render_page(page_of(Chart("", lambda figure: figure.subplots(1, 2))))
    assert re.findall(r'viewBox="0 0 (\S+)', stacked) == ["540", "273.6"]
    assert re.findall(r'class="(\w+)"[^>]*><svg', fixed) == ["scroll"]


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([1.5, 12.25, None, float("nan")], ["1.50", "12.25"]),
        ([1200.0, 3.0, -0.0], ["1,200", "3", "0"]),
        ([2311.83, 1.84], ["2,311.83", "1.84"]),
        ([1e6, 0.00012], ["1,000,000", "0.00012"]),
    ],
)
def test_a_column_shares_its_decimals_without_hiding_small_values(values, cells):
    text = html.render_page(page_of(Table("", pl.DataFrame({"value": values}))))
    assert Parsed(text).texts["td"] == cells


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ({"a": [9e-13, -2e-14]}, ["0", "0"]),
        ({"a": [3e-7, None], "b": [800, 5]}, ["0", "800", "5"]),
        ({"a": [2e-7, 4e-7]}, ["2.00e-07", "4.00e-07"]),
    ],
)
def test_rounding_error_is_shown_as_zero_but_small_units_are_kept(columns, cells):
    text = html.render_page(page_of(Table("", pl.DataFrame(columns))))
    assert Parsed(text).texts["td"] == cells


def test_neither_a_chart_nor_a_headline_figure_magnifies_rounding_error():
    chart = Chart("", lambda figure: figure.subplots().barh([0, 1], [0, 9e-13]))
    page = Page("Title", [], [Section("Section", [chart])], {"Total": "9.09e-13"})
    parsed = Parsed(html.render_page(page))
    assert parsed.texts["dd"] == ["0"]
    assert not any("e-" in text for text in parsed.texts["text"])


def test_settings_are_written_in_full():
    settings = {"seed": 12345, "radius": 0.123456, "budget": None, "costs": (5, 1), "whole": True}
    text = html.render_page(Page("Title", [], [], settings=settings))
    assert Parsed(text).texts["dd"] == ["12345", "0.123456", "none", "5, 1", "yes"]
