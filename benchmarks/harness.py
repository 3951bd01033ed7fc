"""Measuring and printing, shared by the benchmark scripts."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")

DATA = Path(__file__).parents[2] / "shared" / "data"
SOURCE, RELEASE = Path(__file__).parents[1] / "src", "36e5b8e"


def timed(job: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest wall time of several runs, in seconds, and the job's result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        best = min(best, time.perf_counter() - start)
    return best, result


def peak_memory(job: Callable[[], Any]) -> float:
    """The process's peak resident memory in MB during one run. NaN except on Linux."""
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return float("nan")
    job()
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def measure(name: str, job: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """Print a job's time and peak memory; return its time and result."""
    memory = peak_memory(job)
    return _shown(name, timed(job, repeats), memory)


def once(name: str, job: Callable[[], T]) -> tuple[float, T]:
    """Like ``measure``, from a single run, for jobs too long to repeat."""
    runs = []
    memory = peak_memory(lambda: runs.append(timed(job, 1)))
    return _shown(name, runs[0], memory)


def _shown(name: str, run: tuple[float, T], memory: float) -> tuple[float, T]:
    print(f"{name:<64} {run[0]:>10.4g} s {memory:>8.0f} MB", flush=True)
    return run


def growth(jobs: dict[str, Callable[[], Any]]) -> None:
    """Measure jobs that each have ten times the size of the last, and compare the last two."""
    costs = []
    for name, job in jobs.items():
        seconds, _ = measure(name, job)
        tracemalloc.start()
        job()
        costs.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    ratio("  time at ten times the size", costs[-1][0] / costs[-2][0], at_most=15)
    ratio("  memory allocated, the same", costs[-1][1] / costs[-2][1], at_most=15)


def ratio(
    name: str, value: float, *, at_least: float | None = None, at_most: float | None = None
) -> None:
    """Print a ratio beside its target, if it has one."""
    verdict = ""
    if at_least is not None:
        verdict = f"target at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{name:<64} {value:>10.4g} x   {verdict}", flush=True)


@contextmanager
def released_source() -> Iterator[Path]:
    """The first release's source, unpacked from git history into a scratch folder."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=SOURCE.parent)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        yield Path(folder) / "src"


class Cost(NamedTuple):
    """What a whole command took, start-up included, and what it printed."""

    seconds: float
    processor_seconds: float
    megabytes: float
    output: bytes


def run_command(words: str, folder: Path, source: Path = SOURCE) -> Cost:
    """Run ``apportion`` from some source in a process of its own."""
    start = time.perf_counter()
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            [sys.executable, "-m", "apportion", *words.split()],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(source)},
            stdout=subprocess.PIPE,
            stderr=errors,
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        errors.seek(0)
        assert status == 0, errors.read().decode()
    seconds = time.perf_counter() - start
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)
