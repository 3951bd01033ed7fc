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
from apportion.sites.learning.policy import LearnedPolicy, Weights, weight_shapes
from apportion.sites.simulator import BatchPolicy
from apportion.sites.wildfire.model import Wildfire

FORMAT = "apportion trained policy"
VERSION = 1

_SETTINGS, _TRAINER = "settings.json", "trainer/"
_LARGEST = 20_000_000  # Bytes, unpacked. A real file has well under a hundredth of that.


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


class Checkpoint(NamedTuple):
    """A policy; and if it can be trained further, its progress and its critic and optimiser."""

    policy: LearnedPolicy
    progress: Progress | None
    trainer: Weights


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    format: str
    version: Literal[1]
    kind: Literal["epidemic", "wildfire"]
    training: Progress | None


def save_policy(policy: LearnedPolicy, path: str | Path) -> None:
    """Write a trained policy's weights, atomically."""
    if not isinstance(policy, LearnedPolicy):
        raise InputError(f"policy must be a training's .policy, not {type(policy).__name__}")
    save_checkpoint(Checkpoint(policy, None, {}), path)


def load_policy(path: str | Path) -> LearnedPolicy:
    """Read a policy that ``apportion train`` or ``save_policy`` wrote. It needs no extra."""
    return load_checkpoint(path).policy


def save_checkpoint(checkpoint: Checkpoint, path: str | Path) -> None:
    """Write a policy with all that its training needs to go on."""
    policy, progress = checkpoint.policy, checkpoint.progress
    settings = {"format": FORMAT, "version": VERSION, "kind": policy.kind}
    settings["training"] = progress and asdict(progress)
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
        names = [name for name in weight_shapes(settings.kind) if name in arrays]
        policy = LearnedPolicy(settings.kind, {name: arrays[name] for name in names})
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
    if document.get("version") != VERSION:
        raise InputError(
            f"{path} is a policy of version {document.get('version')!r}, "
            f"and this release of apportion reads version {VERSION}"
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
    trained = load_policy(path)
    if trained.kind != kind:
        raise InputError(f"{path} was trained for {trained.kind}, not for {kind}")
    return trained
