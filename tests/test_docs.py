"""Run the manual: each page's Python blocks and ``apportion`` lines, in order, in a new folder."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import apportion

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "example"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, name(page), "exec"), scope)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("apportion "):
                run = cli(*shlex.split(line, comments=True)[1:])
                assert run.code == 0, f"{line}\n{run.err}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_docstring_examples_hold():
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    public = {each: getattr(apportion, each) for each in apportion.__all__}
    for each, value in public.items():
        for example in finder.find(value, each, globs=public):
            runner.run(example)
    assert runner.tries
    assert not runner.failures


def test_the_readme_shows_what_its_commands_print(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = re.search(r"```sh\n(.*?)```\s*```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.S)
    for line in found[1].splitlines():
        run = cli(*shlex.split(line, comments=True)[1:])
    assert run.out == found[2]
