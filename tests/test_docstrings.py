"""What ``help`` says of each public function. test_docs.py runs the examples."""

import inspect
import re

import pytest

import apportion

FUNCTIONS = [name for name in apportion.__all__ if inspect.isfunction(getattr(apportion, name))]


def section(text, heading):
    found = re.search(rf"^{heading}:\n((?:(?: .*)?\n)*)", text + "\n", re.M)
    return found[1] if found else ""


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_gives_the_arguments_the_result_and_an_example(name):
    function = getattr(apportion, name)
    text, signature = inspect.getdoc(function), inspect.signature(function)
    entries = re.findall(r"^    ([*\w, ]+):", section(text, "Args"), re.M)
    described = set(re.findall(r"\w+", " ".join(entries)))
    missing = [f"the argument {each}" for each in signature.parameters if each not in described]
    if signature.return_annotation is not None and not section(text, "Returns").strip():
        missing.append("what it returns")
    if ">>>" not in section(text, "Example"):
        missing.append("an example")
    assert not missing, f"{name} lacks {', '.join(missing)}"
