from itertools import count
from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def steady_clock(monkeypatch):
    """Training's clock moves a millisecond at each reading, however fast the machine is."""
    clock = SimpleNamespace(monotonic=count(0, 0.001).__next__)
    monkeypatch.setattr("apportion.sites.learning.training.time", clock)
