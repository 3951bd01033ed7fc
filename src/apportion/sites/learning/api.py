"""Train a local policy, keeping its checkpoints in a file."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from apportion.core.arrays import whole_number
from apportion.core.errors import InputError, missing_extra, warn
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.learning.options import TRAIN
from apportion.sites.learning.result import Training, compare, usual_episodes
from apportion.sites.learning.store import Checkpoint, Progress, load_checkpoint, save_checkpoint
from apportion.sites.learning.training import (
    Trainer,
    TrainingBudget,
    checked_amounts,
    new_progress,
    training_site,
)
from apportion.sites.wildfire.model import Wildfire
from apportion.tables.write import check_output


def train_policy(
    site: Epidemic | Wildfire,
    *,
    seconds: float | None = None,
    timesteps: int | None = None,
    units: int | Sequence[int] | None = None,
    steps: int | None = None,
    seed: int | None = None,
    imitate: bool = TRAIN["imitate"],
    episodes: int | None = None,
    out: str | Path | None = None,
    resume: bool = TRAIN["resume"],
    progress: Callable[[float, int, dict[int, float]], None] | None = None,
    as_published: bool = TRAIN["as_published"],
    fixed_start: bool = TRAIN["fixed_start"],
) -> Training:
    """Train a vaccination or firefighting policy by masked PPO (extra ``rl``).

    Args:
        site: Where to train. Its own policy plays no part.
        seconds, timesteps: This run's budget, in time or in actions; by default 60 seconds.
        units: The doses a step, or crews, to practise with; by default 1, 2 and 4, but
            the paper's one dose with ``as_published``.
        steps: The length of an episode; by default 50.
        seed: By default 0. With ``timesteps`` alone, it fixes the result on one machine.
        imitate: Start by copying the default policy. A resumed run has had its start.
        episodes: Fresh episodes for the closing comparison; 2,000, or fewer on a large site.
        out: The policy's file, rewritten every few seconds and on Ctrl-C.
        resume: Go on from ``out``, with the method, units, steps and seed that it holds.
        progress: Called at each point of the curve with seconds, timesteps and {units: losses}.
        as_published: Train as Scaglione and Karakoç did: their network on the raw state, their
            rewards and discount, and nothing from the default policy, so no imitation either.
        fixed_start: Begin every episode, those of the comparison too, at ``site.start(seed=seed)``.

    Returns:
        The policy, its learning curve, and its comparison with the built-in policies.

    Example:
        >>> town = epidemic_location(1)
        >>> training = train_policy(town, timesteps=1, episodes=20, as_published=True)
        >>> training.comparison["policy"].to_list()
        ['learned', 'default', 'oldest-first', 'random', 'none']
    """
    if not isinstance(site, Epidemic | Wildfire):
        raise InputError(f"site must be an Epidemic or a Wildfire, not {type(site).__name__}")
    budget = TrainingBudget.of(seconds, timesteps)
    episodes = usual_episodes(site) if episodes is None else whole_number(episodes, "episodes", 2)
    amounts = None if units is None else checked_amounts(units)
    start = _starting_point(site.kind, out, resume)
    if start is not None and start.progress is not None:
        record = start.progress
        _require_same(record, out, units=amounts, steps=steps, seed=seed)
        _require_method(record, out, as_published=as_published, fixed_start=fixed_start)
    else:
        method = {"imitate": imitate, "as_published": as_published, "fixed_start": fixed_start}
        record = new_progress(site, amounts, steps, seed, **method)
    site = training_site(site, record)
    trainer = Trainer(site, record, start)
    with _deferred_interrupt() as stopped:
        for marked in trainer.run(budget, stopped):
            record = trainer.progress
            if out is not None and trainer.has_learned:
                save_checkpoint(trainer.checkpoint, out)
            if marked and progress is not None:
                losses = dict(zip(record.units, record.curve[-1].losses, strict=True))
                progress(record.seconds, record.timesteps, losses)
    policy = trainer.checkpoint.policy
    return Training(policy, compare(site, policy, record, episodes), episodes, record, site)


def register_envs() -> None:
    """Register ``apportion/Epidemic-v0`` and ``apportion/Wildfire-v0`` with Gymnasium.

    ``gymnasium.make`` and ``make_vec`` then take ``site`` (by default the paper's location 1),
    ``units``, ``steps``, ``rollouts`` and ``as_published``. An action is one dose or one crew's
    move, and ``action_masks()`` gives those that are allowed.

    Example:
        >>> import gymnasium
        >>> register_envs()
        >>> print(gymnasium.make("apportion/Wildfire-v0").action_space)
        Discrete(9)
    """
    try:
        from apportion.sites.learning.envs import register
    except ImportError:
        raise missing_extra("a Gymnasium environment", "rl") from None
    register()


def _starting_point(kind: str, out: str | Path | None, resume: bool) -> Checkpoint | None:
    if out is None:
        if resume:
            raise InputError("resume needs out, the file to go on from")
        return None
    check_output(out, ())
    if not resume:
        if Path(out).is_file() and Path(out).stat().st_size:
            _check_replaceable(out)
        return None
    start = load_checkpoint(out)
    if start.policy.kind != kind:
        raise InputError(f"{out} was trained for {start.policy.kind}, not for {kind}")
    if start.progress is None:
        raise InputError(f"{out} holds only a policy's weights, so its training cannot be resumed")
    return start


def _check_replaceable(out: str | Path) -> None:
    try:
        found = load_checkpoint(out).progress
    except InputError:
        raise InputError(
            f"{out} is already there and is not a readable policy, so it was left alone. "
            "Delete it, or choose another file"
        ) from None
    if found is not None and not found.finished:
        raise InputError(
            f"{out} holds a training that was interrupted. Add --resume to go on with it; "
            "to start again, delete it or choose another file"
        )
    warn(f"a new policy will replace the one in {out}; to build on that one, use --resume")


def _require_same(record: Progress, path: str | Path | None, **given: object) -> None:
    for name, value in given.items():
        if value is not None and value != (held := getattr(record, name)):
            raise InputError(
                f"{path} was trained with {name} {held}; to resume it, leave {name} out"
            )


def _require_method(record: Progress, path: str | Path | None, **asked: bool) -> None:
    for name, wanted in asked.items():
        if wanted and not getattr(record, name):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{path} was trained without {flag}; to resume it, leave {flag} out")


@contextmanager
def _deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Hold a first Ctrl-C back until the block ends, so that a whole checkpoint is written."""
    pressed = threading.Event()
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield pressed.is_set
        return

    def hold(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, hold)
    try:
        yield pressed.is_set
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed.is_set():
        raise KeyboardInterrupt
