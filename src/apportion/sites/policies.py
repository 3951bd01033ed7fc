"""From what a user calls a policy to the policy itself."""

import os
from pathlib import Path

from apportion.core.errors import InputError
from apportion.core.text import choose
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.learning.store import load_policy
from apportion.sites.simulator import BatchPolicy
from apportion.sites.wildfire.model import Wildfire

_NAMES = {site.kind: site.policies for site in (Epidemic, Wildfire)}


def read_policy(policy: str | Path, kind: str, *, folder: str | Path = ".") -> str | BatchPolicy:
    """Resolve a built-in policy's name or a trained policy's path, for ``Site.with_policy``.

    Args:
        policy: A name, which wins over a file of that name; or a path.
        kind: ``"epidemic"`` or ``"wildfire"``.
        folder: What a relative path is relative to.
    """
    names, path = _NAMES[kind], Path(folder, policy)
    if isinstance(policy, str):
        try:
            return names[choose(policy, names, f"{kind} policy")]
        except InputError as error:
            if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name too long.
                raise InputError(
                    f"{error}, or a trained policy's path; {path} is no file"
                ) from None
    trained = load_policy(path)
    if trained.kind != kind:
        raise InputError(f"{path} was trained for {trained.kind}, not for {kind}")
    return trained
