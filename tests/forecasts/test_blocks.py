import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from apportion.core.parallel import open_executor
from apportion.forecasts import engine
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fuse_events
from tests.forecasts.panels import messy

PANEL = Panel.from_arrays(*messy(events=14, regions=11))


def last(panel=PANEL, **options):
    return next(fuse_events(panel, Method(), events=[len(panel.events) - 1], **options))


@pytest.mark.parametrize("size", [1, 4])
def test_a_block_learns_alone_on_any_number_of_threads(size, monkeypatch):
    monkeypatch.setattr(engine, "BLOCK_REGIONS", size)
    with ThreadPoolExecutor(1) as one:
        alone, together = last(executor=one), last()
    assert np.array_equal(alone.scenarios.values, together.scenarios.values)
    quantiles, actuals = messy(events=14, regions=11)
    block = 1 if size == 1 else 3
    first = last(Panel.from_arrays(quantiles[:, :block], actuals[:, :block]))
    assert together.scenarios.values[:, :block] == pytest.approx(first.scenarios.values, rel=1e-9)
    assert together.trust[:block] == pytest.approx(first.trust, abs=1e-9)


def test_a_cluster_gives_the_same_scenarios(scheduler, monkeypatch):
    monkeypatch.setattr(engine, "BLOCK_REGIONS", 4)
    with open_executor(scheduler=scheduler) as executor:
        remote = last(executor=executor)
    assert np.array_equal(remote.scenarios.values, last().scenarios.values)


def sparse(sources, regions=400, events=5):
    rng = np.random.default_rng(0)
    event, region, slot = (each.ravel() for each in np.indices((events, regions, 3)))
    actuals = rng.uniform(50, 150, (events, regions))
    values = actuals[event, region] * rng.lognormal(0, 0.1, len(event))
    names = (tuple(map(str, range(count))) for count in (events, regions, sources))
    source = (region * 3 + slot) % sources
    return Panel(*names, event, region, source, values, event[:0], np.zeros((0, 23)), actuals)


def test_memory_follows_the_rows_and_not_the_number_of_sources():
    peaks = []
    for sources in (3, 240):
        panel = sparse(sources)
        tracemalloc.start()
        last(panel)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_a_sparse_panel_gives_what_it_would_with_a_slot_for_every_source():
    panel = sparse(12, regions=30)
    filler = replace(panel, held_out=("11",))
    dense = np.stack([panel.at(event) for event in range(5)])
    dense[:, :, 11] = 1.0  # A baseline in every region changes the layout, and nothing else.
    padded = np.concatenate([dense, np.ones((5, 30, 20, 23))], axis=2)
    full = Panel.from_arrays(padded, panel.actuals)
    full = replace(full, held_out=full.sources[11:])
    assert len(last(filler).sources) == 3
    assert len(last(full).sources) == 32
    assert last(filler).scenarios.values == pytest.approx(last(full).scenarios.values)


@pytest.mark.parametrize("command", ["plan", "backtest"])
def test_the_commands_give_one_result_however_they_are_run(
    command, scheduler, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr(engine, "BLOCK_REGIONS", 2)
    cli("demo", "--folder", tmp_path)
    words = command, "--actuals", tmp_path / "actuals.csv", "--service-level", 0.8, "--json"
    here, *others = (
        cli(*words, *flags).json for flags in ([], ["--workers", 2], ["--scheduler", scheduler])
    )
    assert others == [here, here]
