import pytest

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
