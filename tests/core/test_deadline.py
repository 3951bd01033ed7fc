import signal
import sys
import threading

import numpy as np
import pytest

from apportion import InputError, TimeLimitError, allocate
from apportion.core import deadline
from apportion.core.deadline import check_time, interruptibly, seconds_left, time_limited
from apportion.core.highs import LinearProgram
from apportion.core.parallel import fan_out


def endless_program():
    """A market-split problem (Cornuéjols and Dawande), which defeats branch and bound."""
    matrix = np.random.default_rng(0).integers(0, 100, (7, 60))
    program = LinearProgram(np.zeros(60), upper=1, integer=True)
    program.add_rows(matrix, *[matrix.sum(axis=1) // 2] * 2)
    return program


def test_the_limit_that_ends_first_holds():
    with time_limited(0), time_limited(1e6), pytest.raises(TimeLimitError, match="within 0 s"):
        check_time()
    with time_limited(None):
        assert seconds_left() == np.inf
    with pytest.raises(InputError, match="time_limit is -1"), time_limited(-1):
        pass


def test_solvers_and_loops_stop_at_the_limit():
    with pytest.raises(TimeLimitError):
        allocate([[1.0], [2.0]], under=5, over=1, time_limit=0)
    with time_limited(0), pytest.raises(TimeLimitError):
        fan_out(abs, [1])
    with time_limited(0.05), pytest.raises(TimeLimitError, match=r"within 0\.05 s"):
        endless_program().solve()


def test_a_call_that_ignores_the_limit_is_left_behind():
    release = threading.Event()
    with time_limited(0.01), pytest.raises(TimeLimitError):
        interruptibly(release.wait)
    assert deadline.solver_left_running()
    release.set()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a signal for one thread")
def test_ctrl_c_stops_highs(monkeypatch):
    monkeypatch.setattr(deadline, "_GRACE", None)  # Wait for HiGHS itself to stop.
    press = threading.Timer(0.3, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            press.start()
            endless_program().solve()
    finally:
        signal.signal(signal.SIGINT, before)
