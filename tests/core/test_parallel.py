import math
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from apportion.core import parallel
from apportion.core.errors import (
    ApportionError,
    ApportionWarning,
    InputError,
    MissingExtraError,
    warn,
)
from apportion.core.parallel import fan_out, open_executor, worker_count


def test_order_is_kept_and_batches_are_large():
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            return super().submit(*arguments)

    with Counting(2) as pool:
        assert fan_out(abs, range(0, -1001, -1), pool) == list(range(1001))
        assert pool.submitted == 8
        assert fan_out(abs, [], pool) == []


def test_local_processes_return_results_warnings_and_errors():
    with open_executor(2) as pool:
        assert fan_out(math.sqrt, [1, 4, 9], pool) == [1, 2, 3]
        with pytest.warns(ApportionWarning, match="from afar"):
            fan_out(warn, ["from afar"], pool)
        with pytest.raises(ValueError, match="math domain|nonnegative"):  # noqa: RUF043
            fan_out(math.sqrt, [1, -1], pool)
        with pytest.raises(ApportionError, match="a worker process died"):
            fan_out(os._exit, [1], pool)


SCRIPT = """
import os, sys, time
from pathlib import Path
from apportion.core.parallel import fan_out, open_executor

def die_once(job):
    if job == 5 and not Path("died").exists():
        Path("died").touch()
        os._exit(9)
    return job * job

def stay_busy(job):
    os.write(1, b".")
    time.sleep(300)

if __name__ == "__main__":
    try:
        with open_executor(2) as pool:
            print(fan_out(globals()[sys.argv[1]], range(9), pool))
    except KeyboardInterrupt:
        sys.exit(130)
"""


def started(folder, job):
    (folder / "script.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    words = [sys.executable, "script.py", job]
    return subprocess.Popen(words, cwd=folder, start_new_session=True, **pipes)


def test_a_lost_local_workers_batch_is_run_again(tmp_path):
    out, err = started(tmp_path, "die_once").communicate()
    assert out.decode().strip() == str([job * job for job in range(9)])
    assert b"its work was done again" in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("stop", ["ctrl-c", "kill the parent"])
def test_busy_workers_end_with_their_parent(tmp_path, stop):
    with started(tmp_path, "stay_busy") as parent:
        assert parent.stdout.read(1) + parent.stdout.read(1) == b".."
        if stop == "ctrl-c":
            os.killpg(parent.pid, signal.SIGINT)
        else:
            parent.kill()
        # The pipe closes only when every process that shares it has ended.
        _, err = parent.communicate(timeout=100)
    assert stop != "ctrl-c" or (parent.returncode, err) == (130, b"")


def test_bad_requests(monkeypatch):
    with pytest.raises(InputError, match="not both"), open_executor(2, "anywhere"):
        pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MissingExtraError, match="cluster"), open_executor(1, "anywhere"):
        pass


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler"), open_executor(1, address):
            pass


def test_the_command_gives_the_local_result_on_a_cluster(scheduler, cli, tmp_path):
    scenario = tmp_path / "towns.toml"
    scenario.write_text(
        'version = 1\nkind = "epidemic"\nsupply = 3\nsteps = 10\nepisodes = 9\n'
        "sites.a.location = 1\nsites.b.location = 2\n"
    )
    for runs in (1, 5):
        words = ("respond", scenario, "--runs", runs, "--json")
        assert cli(*words, "--scheduler", scheduler).json == cli(*words).json


def test_a_trained_policy_gives_the_local_result_on_a_cluster(scheduler, cli, stored_policy):
    words = ("simulate", "epidemic", "--location", 2, "--episodes", 40, "--json")
    words += ("--policy", stored_policy("epidemic"))
    assert cli(*words, "--scheduler", scheduler).json == cli(*words).json


def test_a_worker_killed_part_way_changes_nothing(scheduler, tmp_path):
    from apportion.sites.epidemic.generate import epidemic_location
    from apportion.sites.estimate import estimate_curve

    town, grave = epidemic_location(1), tmp_path / "killed"

    class Fatal:
        """The town, except that the first worker to simulate five doses dies on the spot."""

        def utilities(self, state, units, **settings):
            if units == 5 and not grave.exists():
                grave.write_text(str(os.getpid()))
                os._exit(9)
            return town.utilities(state, units, **settings)

    local = estimate_curve(town, range(10), steps=20, episodes=50)
    with open_executor(scheduler=scheduler) as executor:
        assert worker_count(executor) == 2
        remote = estimate_curve(Fatal(), range(10), steps=20, episodes=50, executor=executor)
    assert int(grave.read_text()) != os.getpid()
    assert np.array_equal(remote.utilities, local.utilities)
    assert np.array_equal(remote.standard_errors, local.standard_errors)
