import errno
import tomllib
from pathlib import Path

from apportion.core.errors import EXTRAS, missing_extra, system_failure


def test_the_advice_on_an_extra_names_the_packages_that_the_project_declares():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    for extra, packages in EXTRAS.items():
        assert list(packages) == project["optional-dependencies"][extra]
        assert f'pip install "{packages[0]}"' in str(missing_extra("this", extra))


def test_running_out_is_one_line():
    assert system_failure(MemoryError()).startswith("out of memory")
    assert "disk is full (a.csv)" in system_failure(OSError(errno.ENOSPC, "No space", "a.csv"))
    assert system_failure(OSError(errno.EIO, "Input/output error")) == "Input/output error"
