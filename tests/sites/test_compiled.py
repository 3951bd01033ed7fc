import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from apportion.sites.compiled import kernel, thread_count

RUN_AND_COUNT_COMPILATIONS = """
from apportion.sites.streams import _hash_all, episode_keys
episode_keys(0, range(1))
print(sum(_hash_all.stats.cache_misses.values()))
"""


def test_a_second_process_compiles_nothing(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-c", RUN_AND_COUNT_COMPILATIONS]
    subprocess.run(command, check=True, capture_output=True)
    assert subprocess.check_output(command, text=True).strip() == "0"


def test_a_kernel_runs_where_no_cache_can_be_kept():
    assert kernel(eval("lambda x: x + 1"))(2) == 3


def test_a_worker_does_not_start_threads_of_its_own():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(thread_count).result() == 1
