import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from apportion.cli import main


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets beside the checkout, which is optional."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def stored_policy():
    """The path of a policy of either kind, as the first release's ``train`` wrote it."""
    return lambda kind: Path(__file__).parent / "fixtures" / f"{kind}-v1.policy"


@pytest.fixture(scope="module")
def scheduler():
    """The address of a Dask cluster of two local workers."""
    distributed = pytest.importorskip("distributed")
    # Dask serves health checks over HTTP even with no dashboard, so those get loopback too.
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as cluster:
        yield cluster.scheduler_address
