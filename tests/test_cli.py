import re

import pytest

from apportion import cli as cli_module
from apportion.cli import DEMOS


@pytest.mark.parametrize("topic", DEMOS)
def test_each_demo_runs(topic, cli, tmp_path):
    run = cli("demo", topic, "--folder", tmp_path)
    assert run.code == 0, run.err


def test_an_edited_template_is_not_replaced(cli, tmp_path):
    (tmp_path / "actuals.csv").write_text("my own work")
    run = cli("demo", "--folder", tmp_path)
    assert run.code == 2
    assert "actuals.csv is already there" in run.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my own work"]


def test_the_demos_share_a_folder_and_write_only_their_own_results():
    inputs = {}
    for topic in DEMOS:
        example = cli_module.example(topic)
        for name, content in example.files.items():
            text = content if isinstance(content, str) else content.write_csv()
            assert inputs.setdefault(name, text) == text, name
        results = re.findall(r"--(?:out|report|save-policy) (\S+)", " ".join(example.commands))
        assert all(name.startswith("demo-") for name in results)


@pytest.mark.parametrize(
    ("failure", "code", "words"),
    [
        (MemoryError(), 1, "memory"),
        (OSError(28, "No space left"), 1, "Error"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_a_failure_of_the_machine_is_one_line(failure, code, words, cli, monkeypatch):
    def fail(topic):
        raise failure

    monkeypatch.setattr(cli_module, "example", fail)
    run = cli("demo")
    assert run.code == code
    assert words in run.err
    assert len(run.err.strip().splitlines()) == 1
