import pytest

from apportion.console.output import check_outputs, refuse_overwriting, showing_warnings
from apportion.core.errors import InputError
from apportion.tables.decode import read_text

HUB = "plan hub --horizon 1 --exclude-region US --under 5 --over 1"


@pytest.mark.parametrize(
    ("topic", "command", "file"),
    [
        ("hub", HUB, "hub/target-data/time-series.csv"),
        ("stages", "stages tasks.csv --supply 40 --move-cost 1", "tasks.csv"),
        ("simulate", "simulate epidemic --contacts contacts.csv --people people.csv", "people.csv"),
        ("simulate", "train epidemic --contacts contacts.csv --people people.csv", "people.csv"),
    ],
)
def test_no_command_writes_over_its_input(topic, command, file, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("demo", topic, "--folder", ".")
    before = (tmp_path / file).read_bytes()
    run = cli(*command.split(), "--out", file)
    assert (run.code, "one of the inputs" in run.err) == (2, True)
    assert (tmp_path / file).read_bytes() == before


def test_no_output_replaces_another_or_an_input_that_is_named_indirectly(tmp_path):
    path, link = tmp_path / "a.csv", tmp_path / "b.csv"
    with showing_warnings():
        check_outputs(path, None)
        with pytest.raises(InputError, match="two outputs"):
            refuse_overwriting(tmp_path / "x" / ".." / "a.csv", [])
        path.write_text("a")
        link.hardlink_to(path)
        with pytest.raises(InputError, match="one of the inputs"):
            read_text(link)
    assert read_text(link) == "a"
