"""What users may rely on is listed in ``public_surface.txt``.

A released line there is never removed, and changes only by gaining an optional argument or a
flag at its end. After adding something on purpose, run ``python -m tests.test_public_surface``.
"""

import dataclasses
import enum
import inspect
import re
import subprocess
import sys
import typing
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name

import pytest
from typer.main import get_command

import apportion
from apportion.cli import build

PINNED = Path(__file__).with_name("public_surface.txt")


def arguments(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature([p for p in bare if p.name not in ("self", "cls")]))


def class_lines(name, value):
    if issubclass(value, BaseException):
        yield f"{name} is a {', '.join(base.__name__ for base in value.__bases__)}"
    elif issubclass(value, enum.Enum):
        yield f"{name} has {', '.join(f'{code.name}={code.value}' for code in value)}"
    elif typing.is_typeddict(value):
        yield f"{name} has {', '.join(value.__annotations__)}"
    elif name in OPAQUE:
        yield name
    else:
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        if name in BUILT_BY_USERS:
            yield name + arguments(value)
        if shown := [field.name for field in fields if not field.name.startswith("_")]:
            yield f"{name} has {', '.join(shown)}"
        for member, found in inspect.getmembers(value):
            if member.startswith("_"):
                continue
            if inspect.isroutine(found) and not isinstance(found, cached_property):
                yield f"{name}.{member}{arguments(found)}"
            elif isinstance(found, property | cached_property):
                yield f"{name}.{member}"


# Results that have no public name, but that public results and functions hand out.
REACHED = (
    *("market.read:CurveTable", "market.gap:GapBounds", "market.bidders:PriceTrace"),
    *("core.intervals:Interval", "sites.respond.rolling:History", "stages.plan:Assessment"),
    *("stages.guarantee:ViolationCheck", "stages.interaction:Convergence"),
)
OPAQUE = {"LearnedPolicy", "StagePolicy"}
# The other classes are results, whose constructors are not public.
BUILT_BY_USERS = {
    *("Constraint", "Curve", "Epidemic", "EpidemicState", "Exponential", "Gradient", "GroupRates"),
    *("Guarantee", "Incident", "LossBlock", "LossPiece", "MinMax", "Polytope", "Terrain"),
    *("TrustTracker", "VariableShare", "Wildfire", "WildfireState"),
}


def commands(command=None, name="apportion"):
    command = command or get_command(build())
    if not hasattr(command, "commands"):
        yield name, command
    for word, each in getattr(command, "commands", {}).items():
        yield from commands(each, f"{name} {word}")


def surface():
    for name in apportion.__all__:
        value = getattr(apportion, name)
        yield from class_lines(name, value) if inspect.isclass(value) else [name + arguments(value)]
    for name in REACHED:
        yield from class_lines(name.rpartition(":")[2], resolve_name(f"apportion.{name}"))
    for name, command in commands():
        shown = (p for p in command.params if not getattr(p, "hidden", False))
        yield " ".join([name, *(flag for p in shown for flag in p.opts + p.secondary_opts)])


def in_pinned_order(lines):
    """Flags, keywords and keys have no order, so each keeps its place and new ones go last."""
    pinned = dict(filter(None, map(split_list, PINNED.read_text("utf-8").splitlines())))
    for line in lines:
        if (found := split_list(line)) and found[0] in pinned:
            head, items = found
            items = [x for x in pinned[head] if x in items] + [
                x for x in items if x not in pinned[head]
            ]
            line = head + (" " if head.startswith("apportion") else ", ").join(items)
        yield line


def split_list(line):
    if found := re.fullmatch(r"(\w+Options has )(.*)", line):
        return found[1], found[2].split(", ")
    if found := re.fullmatch(r"(apportion \w+ (?:epidemic |wildfire )?)(.*)", line):
        return found[1], found[2].split()
    return None


def test_the_surface_is_the_pinned_one():
    assert list(in_pinned_order(surface())) == PINNED.read_text("utf-8").splitlines()


def test_every_name_is_in_the_manual_and_has_a_docstring():
    manual = (PINNED.parents[1] / "docs" / "api.md").read_text("utf-8")
    assert set(apportion.__all__) <= set(re.findall(r"`(\w+)`", manual))
    assert all(getattr(apportion, name).__doc__ for name in apportion.__all__)


@pytest.mark.parametrize("name", dict(commands()))
def test_every_commands_help_has_an_example(name, cli):
    assert f"\n    {name} " in cli(*name.split()[1:], "--help").out


def test_every_name_imports_without_the_extras():
    blocked = "torch=None, gymnasium=None, cvxpy=None, distributed=None, pandas=None"
    code = f"import sys; sys.modules.update({blocked}); from apportion import *"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in in_pinned_order(surface())), "utf-8")
