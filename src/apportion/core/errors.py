"""The package's exceptions and its one warning category."""

import errno
import warnings


class ApportionError(Exception):
    """Base of every error raised on purpose. ``exit_code`` is what the command returns."""

    exit_code = 1


class InputError(ApportionError, ValueError):
    """A file, table or argument cannot be used as given."""

    exit_code = 2


class MissingExtraError(ApportionError, ImportError):
    """A feature needs an optional dependency that is not installed."""

    exit_code = 2


class InfeasibleError(ApportionError):
    """No decision meets all the constraints."""

    exit_code = 3


class UnboundedError(ApportionError):
    """The objective can be improved without limit."""

    exit_code = 4


class TimeLimitError(ApportionError):
    """The time allowed ran out before a solution was proved optimal."""

    exit_code = 5


class SolverError(ApportionError):
    """The solver stopped for a numerical reason."""


class ApportionWarning(UserWarning):
    """Input was repaired, or an assumption was made that the user should know."""


def warn(message: str) -> None:
    """Tell the user about a repair or an assumption."""
    warnings.warn(message, ApportionWarning, stacklevel=3)


def system_failure(error: MemoryError | OSError) -> str:
    """Say in one line what the machine ran out of, or refused."""
    if isinstance(error, MemoryError) or error.errno == errno.ENOMEM:
        return "out of memory; use fewer regions, events, scenarios or workers, or a larger machine"
    where = f" ({error.filename})" if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"the disk is full{where}; free some space, or write somewhere else"
    return f"{error.strerror or error}{where}"


EXTRAS = {
    "rl": ("torch>=2.6", "gymnasium>=1.1", "sb3-contrib>=2.6"),
    "cluster": ("distributed>=2025.1",),
    "convex": ("cvxpy>=1.6",),
    "ml": ("lightgbm>=4.3",),
    "geo": ("rasterio>=1.4",),
}
"""Each extra's own packages. Installing those works however apportion was installed."""


def missing_extra(feature: str, extra: str) -> MissingExtraError:
    """Build the error that says how to install an optional feature."""
    packages = " ".join(f'"{package}"' for package in EXTRAS[extra])
    return MissingExtraError(
        f"{feature} needs the '{extra}' extra. Where apportion is installed, "
        f"run  python -m pip install {packages}"
    )
