"""Open pages in real Chromium, from local files, and fail on any error or request."""

import os
import shutil
from contextlib import ExitStack, contextmanager

import polars as pl
import pytest

from apportion.pages.html import write_page

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
_QUIET += ["--disable-component-update", "--disable-sync", "--no-first-run"]


def _missing(what):
    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    stop(f"the browser tests need {what}")


@pytest.fixture(scope="module")
def chromium():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _missing("the package playwright")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        _missing("chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture
def visit(chromium, tmp_path):
    """A function from a Page to a browser tab that shows it."""

    @contextmanager
    def opened(page, **options):
        path, problems = tmp_path / "page.html", []
        write_page(page, path)

        def requested(request):
            if request.url != path.as_uri() and not request.url.startswith(("blob:", "data:")):
                problems.append(request.url)

        with chromium.new_context(offline=True, **options) as context:
            tab = context.new_page()
            tab.on("console", lambda message: problems.append(message.text))
            tab.on("pageerror", problems.append)
            tab.on("request", requested)
            tab.goto(path.as_uri())
            assert not problems
            if options.get("java_script_enabled", True):
                tab.wait_for_selector("body[data-ready]", state="attached")
            yield tab
        assert not problems

    with ExitStack() as stack:
        yield lambda page, **options: stack.enter_context(opened(page, **options))


def column(tab, number, within=""):
    return tab.locator(f"{within} td:nth-child({number})").all_text_contents()


def saved(tab, button):
    """The table that a button saves."""
    with tab.expect_download() as download:
        tab.get_by_role("button", name=button).click()
    return pl.read_csv(download.value.path(), infer_schema_length=None)
