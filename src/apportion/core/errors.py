"""The package's exceptions and its one warning category."""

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


def missing_extra(feature: str, extra: str) -> MissingExtraError:
    """Build the error that says how to install an optional feature."""
    return MissingExtraError(
        f"{feature} needs the '{extra}' extra: "
        f'run  pip install ".[{extra}]"  in your copy of apportion'
    )
