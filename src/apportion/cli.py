"""Assemble the commands, and turn errors into messages and exit codes."""

import contextlib
import os
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Exit, Option

import apportion
from apportion.console.output import showing_warnings
from apportion.core.errors import ApportionError, InputError, system_failure
from apportion.core.text import choose

if TYPE_CHECKING:
    from apportion.console.example import Example

_INTERRUPTED = 130

# Each command's folder. Its ``command`` module has a function, or a Typer group, of the command's
# name. Its ``demo`` module, if it has one, has a function of that name that returns an Example.
COMMANDS = {
    "plan": "planning",
    "backtest": "planning",
    "trust": "planning",
    "forecast": "forecasting",
    "restock": "ordering",
    "portfolio": "portfolio",
    "stages": "stages",
    "market": "market",
    "simulate": "sites.simulate",
    "respond": "sites.respond",
    "train": "sites.learning",
    "study": "studies",
}
DEMOS = {
    name: folder
    for name, folder in (COMMANDS | {"hub": "inputs.hubverse"}).items()
    if Path(__file__).parent.joinpath(*folder.split("."), "demo.py").exists()
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"apportion {apportion.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Share out a scarce resource when the need is uncertain.

    Start with `apportion demo`, which writes example inputs and plans from them.
    """


def build(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """Make the application with the named commands."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    app.command("demo")(demo)
    for name in names:
        command = resolve_name(f"apportion.{COMMANDS[name]}.command:{name}")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    if arguments is not None:
        return _run(list(arguments))
    code = _run(sys.argv[1:])
    if code:
        from apportion.core.deadline import solver_left_running

        if solver_left_running():  # Python would wait for it before exiting.
            sys.stderr.flush()
            os._exit(code)
    return code


def _run(words: list[str]) -> int:
    try:
        app = build(words[:1] if words and words[0] in COMMANDS else COMMANDS)
        try:
            with showing_warnings():
                app(words, prog_name="apportion")
        finally:
            sys.stdout.flush()
    except (SystemExit, KeyboardInterrupt) as done:
        code = getattr(done, "code", _INTERRUPTED)
        if code == _INTERRUPTED:
            print("Interrupted.", file=sys.stderr)
        return code if isinstance(code, int) else 1
    except ApportionError as error:
        print(f"Error: {error}", file=sys.stderr)
        return error.exit_code
    except (MemoryError, OSError) as error:
        if not isinstance(error, BrokenPipeError):
            print(f"Error: {system_failure(error)}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:  # Output that cannot be written would fail again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


def example(topic: str) -> "Example":
    """A demo's inputs and commands."""
    name = list(DEMOS)[choose(topic, list(DEMOS), "demo")]
    return resolve_name(f"apportion.{DEMOS[name]}.demo:{name}")()


def demo(
    topic: Annotated[str, Argument(metavar="[TOPIC]", help=f"One of {', '.join(DEMOS)}.")] = "plan",
    folder: Annotated[Path, Option(metavar="DIR", help="Where the files go.")] = Path(
        "apportion-demo"
    ),
) -> None:
    """Write synthetic input files, and run a command on them.

    The inputs stay behind as templates, and one that you have changed is never replaced. The
    results are named demo-*, and each run writes those afresh.

    \b
    Examples:
      apportion demo
      apportion demo stages --folder examples
    """

    inputs = example(topic)
    _write(inputs, folder)
    first, *others = inputs.commands
    shown = sorted({Path(file).parts[0] for file in inputs.files})
    print(
        f"Synthetic inputs are in {folder}: {', '.join(shown)}\n\n$ apportion {first}\n", flush=True
    )
    with contextlib.chdir(folder):
        if code := main(shlex.split(first)):
            raise Exit(code)
    if others:
        print(f"\nAlso try, in {folder}:", *(f"  apportion {other}" for other in others), sep="\n")


def _write(example: "Example", folder: Path) -> None:
    from apportion.core.files import write_atomically

    contents = {
        folder / name: (content if isinstance(content, str) else content.write_csv()).encode()
        for name, content in example.files.items()
    }
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(
                    f"{path} is already there and differs from the demo's; "
                    "it was left alone. Choose another --folder"
                )
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content)
    except OSError as error:
        raise InputError(f"cannot write the demo to {folder}: {error.strerror}") from None
