"""MkDocs hooks: fill the navigation, write the references, and unlink what is not on the site."""

import contextlib
import inspect
import io
import posixpath
import re
import typing
from pathlib import Path

import griffe
import typer.main
from mkdocs.structure.files import File

import apportion
from apportion import cli
from apportion.core.options import declared
from apportion.pages.result import Result


class Examples(griffe.Extension):
    """Griffe shows a docstring's example as code only under the heading "Examples:"."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


def on_config(config):
    folder = Path(config.docs_dir)

    def expanded(entry):
        if "*" not in entry:
            return [entry]
        return sorted(page.relative_to(folder).as_posix() for page in folder.glob(entry))

    for section in config.nav:
        for entries in section.values() if isinstance(section, dict) else ():
            if isinstance(entries, list):
                entries[:] = [page for entry in entries for page in expanded(entry)]


def on_files(files, config):
    for path, text in (("commands", _commands()), ("python", _python())):
        files.append(File.generated(config, f"reference/{path}.md", content=text))
    return files


def on_page_markdown(markdown, page, **_):
    """Links to source files work in the repository. On the site, their text alone remains."""

    def relink(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(page.file.src_uri), link[2]))
        return link[1] if target.startswith("../") else link[0]

    return re.sub(r"\[([^][]*)\]\((\.\./[^)]*)\)", relink, markdown)


def _commands():
    parts = ["# Command reference", "Each section is what the command prints with `--help`."]
    for words in _command_lines(typer.main.get_command(cli.build()), []):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert cli.main([*words, "--help"]) == 0
        heading = "#" * max(len(words) + 1, 2)
        parts += [
            f"{heading} {' '.join(words) or 'apportion'}",
            f"```text\n{printed.getvalue()}```",
        ]
    return "\n\n".join(parts)


def _command_lines(command, words):
    yield words
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command_lines(inner, [*words, name])


def _python():
    groups = {title: [] for title in ("Functions", "Keywords", "Results", "Classes", "Errors")}
    for name in apportion.__all__:
        value = getattr(apportion, name)
        entry = f"::: {value.__module__}.{value.__qualname__}"
        if not inspect.isclass(value):
            groups["Functions"].append(entry)
        elif typing.is_typeddict(value):
            groups["Keywords"] += [entry, _keywords(value)]
        elif issubclass(value, Exception):
            groups["Errors"].append(entry)
        else:
            groups["Results" if issubclass(value, Result) else "Classes"].append(entry)
    parts = ["# Python reference", "Import each name from `apportion` itself."]
    for title, entries in groups.items():
        parts += [f"## {title}", *entries]
    return "\n\n".join(parts)


def _keywords(options):
    rows = ["| Keyword | Default | Meaning |", "|---|---|---|"]
    for name, option in declared(options).items():
        default = "" if option.default is None else f"`{option.default!r}`"
        rows.append(f"| `{name}` | {default} | {option.help.replace('|', '&#124;')} |")
    return "\n".join(rows)
