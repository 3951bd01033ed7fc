"""A trained policy as a file: a NumPy archive of plain arrays, with its settings as JSON.

The same file is the checkpoint of its training. Nothing in it is ever unpickled, and the archive's
checksums catch a damaged copy.
"""

import io
import json
import os
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from apportion.core.errors import InputError
from apportion.core.files import write_atomically
from apportion.core.text import choose
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.learning.policy import LearnedPolicy, Weights
from apportion.sites.learning.published import PublishedPolicy
from apportion.sites.simulator import BatchPolicy
from apportion.sites.wildfire.model import Wildfire

FORMAT = "apportion trained policy"
VERSIONS = (1, 2)
"""Version 2 adds the paper's network and the fixed start. A file with neither is version 1."""

_SETTINGS, _TRAINER = "settings.json", "trainer/"
_LARGEST = 20_000_000  # Bytes, unpacked. The paper's network for the largest town has 15 MB.


@dataclass(frozen=True)
class CurvePoint:
    """A point of the learning curve. ``losses`` is the mean in the check episodes, by amount."""

    seconds: float
    timesteps: int
    losses: tuple[float, ...]


@dataclass(frozen=True)
class Progress:
    """How a policy was trained, over all its runs so far.

    Attributes:
        units: The amounts of resource that it was trained with.
        steps: The length of an episode.
        imitated: Whether it began by imitating the default policy.
        timesteps: The actions that PPO has learned from.
        finished: Whether the last run used up its budget, and was not interrupted.
        site: A fingerprint of the site, which tells whether a resumed run is on the same one.
        as_published: Whether it is the paper's training, not ours.
        fixed_start: Whether every episode begins with the outbreak that the seed draws.
    """

    units: tuple[int, ...]
    steps: int
    seed: int
    imitated: bool
    site: str
    seconds: float = 0.0
    timesteps: int = 0
    finished: bool = False
    curve: tuple[CurvePoint, ...] = ()
    as_published: bool = False
    fixed_start: bool = False


class Checkpoint(NamedTuple):
    """A policy; and if it can be trained further, its progress and its critic and optimiser."""

    policy: LearnedPolicy
    progress: Progress | None
    trainer: Weights


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    format: str
    version: Literal[1, 2]
    kind: Literal["epidemic", "wildfire"]
    training: Progress | None
    network: Literal["ours", "published"] = "ours"
    town: str = ""


def save_policy(policy: LearnedPolicy, path: str | Path) -> None:
    """Write a trained policy's weights, atomically.

    Args:
        policy: A training's ``policy``.
        path: The file. It cannot be resumed; for that, give ``out`` to ``train_policy``.

    Example:
        >>> import tempfile
        >>> town = epidemic_location(1)
        >>> trained = train_policy(town, timesteps=1, steps=5, episodes=2, as_published=True).policy
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_policy(trained, f"{folder}/town.policy")
    """
    if not isinstance(policy, LearnedPolicy):
        raise InputError(f"policy must be a training's .policy, not {type(policy).__name__}")
    save_checkpoint(Checkpoint(policy, None, {}), path)


def load_policy(path: str | Path) -> LearnedPolicy:
    """Read a policy that ``apportion train`` or ``save_policy`` wrote. It needs no extra.

    Args:
        path: The file, from this release or an earlier one.

    Returns:
        The policy, for a site's ``with_policy``.

    Example:
        >>> import tempfile
        >>> town = epidemic_location(1)
        >>> trained = train_policy(town, timesteps=1, steps=5, episodes=2, as_published=True).policy
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_policy(trained, f"{folder}/town.policy")
        ...     town.with_policy(load_policy(f"{folder}/town.policy"))
        <Epidemic of 100 people, policy <learned epidemic policy, as published>>
    """
    return load_checkpoint(path).policy


def save_checkpoint(checkpoint: Checkpoint, path: str | Path) -> None:
    """Write a policy with all that its training needs to go on."""
    policy, progress = checkpoint.policy, checkpoint.progress
    training = asdict(progress) if progress else {}
    added = {name: True for name in ("as_published", "fixed_start") if training.pop(name, False)}
    network = {}
    if isinstance(policy, PublishedPolicy):
        network = {"network": "published", "town": policy.town}
    version = 2 if added or network else 1
    settings: dict[str, Any] = {"format": FORMAT, "version": version, "kind": policy.kind}
    settings |= {"training": training | added or None, **network}
    trainer = {_TRAINER + name: array for name, array in checkpoint.trainer.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_SETTINGS), json.dumps(settings))
        for name, array in {**policy.weights, **trainer}.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def load_checkpoint(path: str | Path) -> Checkpoint:
    """Read a policy file whole, or say what is wrong with it."""
    members = _members(path)
    settings = _settings(members.pop(_SETTINGS, b""), path)
    try:
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(content))
            for name, content in members.items()
        }
        weights = {name: each for name, each in arrays.items() if not name.startswith(_TRAINER)}
        if settings.network == "published":
            policy: LearnedPolicy = PublishedPolicy(settings.kind, weights, settings.town)
        else:
            policy = LearnedPolicy(settings.kind, weights)
    except (ValueError, MemoryError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    trainer = {n.removeprefix(_TRAINER): a for n, a in arrays.items() if n.startswith(_TRAINER)}
    return Checkpoint(policy, settings.training, trainer)


def _members(path: str | Path) -> dict[str, bytes]:
    try:
        with Path(path).open("rb") as stream:
            content = stream.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not content.startswith(b"PK") or len(content) > _LARGEST:
        raise _not_a_policy(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            small = sum(member.file_size for member in archive.infolist()) <= _LARGEST
            return {name: archive.read(name) for name in archive.namelist() if small}
    except Exception as error:  # zipfile raises a dozen kinds on a damaged archive.
        raise InputError(f"{path} is damaged or cut short: {error}") from None


def _settings(text: bytes, path: str | Path) -> _Settings:
    try:
        document: Any = json.loads(text)
    except (ValueError, RecursionError):
        raise _not_a_policy(path) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _not_a_policy(path)
    if document.get("version") not in VERSIONS:
        raise InputError(
            f"{path} is a policy of version {document.get('version')!r}, "
            f"and this release of apportion reads versions up to {VERSIONS[-1]}"
        )
    try:
        return _Settings.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is damaged: {place}: {first['msg']}") from None


def _not_a_policy(path: str | Path) -> InputError:
    return InputError(f"{path} is not a trained policy; write one with 'apportion train'")


def read_policy(policy: str | Path, kind: str, *, folder: str | Path = ".") -> str | BatchPolicy:
    """Resolve a built-in policy's name or a trained policy's path, for ``Site.with_policy``.

    Args:
        policy: A name, which wins over a file of that name; or a path.
        kind: ``"epidemic"`` or ``"wildfire"``.
        folder: What a relative path is relative to.
    """
    names = {site.kind: site.policies for site in (Epidemic, Wildfire)}[kind]
    path = Path(folder, policy)
    if isinstance(policy, str):
        try:
            return names[choose(policy, names, f"{kind} policy")]
        except InputError as error:
            if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name too long.
                raise InputError(
                    f"{error}, or a trained policy's path; {path} is no file"
                ) from None
    return read_trained(path, kind)


def read_trained(path: str | Path, kind: str) -> LearnedPolicy:
    """Read a trained policy that must be of one kind."""
    trained = load_policy(path)
    if trained.kind != kind:
        raise InputError(f"{path} was trained for {trained.kind}, not for {kind}")
    return trained
