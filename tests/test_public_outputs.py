"""The JSON keys and ``--out`` columns of every demo's commands are listed in ``outputs/``.

A released line there is never removed. After adding a key or a column on purpose, run
``python -m tests.test_public_outputs TOPIC``.
"""

import contextlib
import io
import json
import re
import shlex
import sys
import tempfile
from pathlib import Path

import pytest

from apportion.cli import DEMOS, example, main

PINNED = Path(__file__).with_name("outputs")


def keys(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from keys(item, f"{path}[]")


def outputs(topic):
    """Run a demo's commands in the working folder, and name all that they give."""
    demo = example(topic)
    for name, content in demo.files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content if isinstance(content, str) else content.write_csv(), "utf-8")
    for command in demo.commands:
        words = shlex.split(re.sub(r" --(report \S+|out \S+\.csv)", "", command))
        table = [] if "--out" in words else ["--out", "out.csv"]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([*words, *table, "--json"]) == 0, command
        yield from (f"{words[0]} json {key}" for key in keys(json.loads(printed.getvalue())))
        if table:
            header = Path("out.csv").read_text("utf-8-sig").splitlines()[0]
            yield from (f"{words[0]} column {name}" for name in header.split(","))


@pytest.mark.parametrize("topic", DEMOS)
def test_the_keys_and_columns_are_the_pinned_ones(topic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(outputs(topic)) == set((PINNED / f"{topic}.txt").read_text("utf-8").splitlines())


if __name__ == "__main__":
    for topic in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            lines = sorted(set(outputs(topic)))
        (PINNED / f"{topic}.txt").write_text("".join(f"{line}\n" for line in lines), "utf-8")
