"""Write the manual's generated parts: the API, the commands, and the examples that pages show.

Run it after changing a docstring, a flag or an example. The tests fail until that is done.
"""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import typer

import wcmdp
import wcmdp.cli

ROOT = Path(__file__).parents[1]
NOTE = "<!-- Written by .ci/reference.py from the source. Edit that, and run the script. -->"
SECTIONS = {
    "Models": "Model Resource ByNextState Signal BySignal Average Discounted Deadline combine "
    "problem problems load save",
    "Bounds and plans": "relax Relaxation whole_bound plan Plan Solver Decomposition lp round_plan",
    "Policies": "LPUpdate LPPriority FTVA IDPolicy Myopic RandomPolicy tune Tuned Policy "
    "PriorityPolicy Controller Decision Engine",
    "Evidence": "simulate compare choose_horizon Run Estimate Trace Comparison Skipped "
    "HorizonChoice exact plotting",
    "Forecasts and reports": "forecast Forecast sweep Sweep least_total LeastTotal report",
    "Learning": "fit Fit Backtest Assessment Learner",
    "Theory and checks": "diagnose Diagnosis theory testing",
    "Errors": "WcmdpError ModelError InfeasibleError SolverError TooLargeError PolicyError "
    "NotApplicableError WcmdpWarning",
}
PLUGINS = (
    "rmab maintenance random outreach charging screening inventory pavement deadline_charging "
    "bridges"
)
EXAMPLE = re.compile(
    r"(<!-- ((?:examples|wcmdp)/\S+) -->\n```\w+\n).*?^```$", re.DOTALL | re.MULTILINE
)


def prose(value: object) -> str:
    """A NumPy docstring as Markdown."""
    text = (inspect.getdoc(value) or "").replace("``", "`")
    first, *rest = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.MULTILINE)
    parts = [first.strip()]
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        if heading == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
            continue
        entries = re.findall(r"^(\S.*)\n((?: .*\n?)+)", body, re.MULTILINE)
        lines = [f"- `{name}`: {' '.join(about.split())}" for name, about in entries]
        parts.append("\n".join([f"{heading}:", "", *lines]))
    return "\n\n".join(parts)


def call(name: str, function: Any) -> str:
    """How it is called, without annotations."""
    given = []
    for entry in inspect.signature(function).parameters.values():
        if entry.kind is entry.KEYWORD_ONLY and "*" not in given:
            given.append("*")
        plain = isinstance(entry.default, int | float | str | tuple | range | None)
        default = f"={entry.default!r}" if plain else "=..."
        stars = {entry.VAR_POSITIONAL: "*", entry.VAR_KEYWORD: "**"}.get(entry.kind, "")
        if entry.name != "self":
            given.append(stars + entry.name + ("" if entry.default is entry.empty else default))
    return f"`{name}({', '.join(given)})`"


def is_result(kind: type) -> bool:
    """Whether the library builds it, so that its constructor is of no use to a reader."""
    printed = hasattr(kind, "_repr_html_") or issubclass(kind, Exception)
    return printed or kind.__name__ in ("Controller", "HiddenController", "Tuned", "Skipped")


def described(name: str, value: Any) -> Iterator[str]:
    """The paragraphs on a module, a class or a function."""
    if inspect.ismodule(value):
        for member in value.__all__:
            if not hasattr(wcmdp, member) or getattr(wcmdp, member) is not getattr(value, member):
                yield from described(f"{name}.{member}", getattr(value, member))
        return
    yield f"### {name}"
    if not (inspect.isclass(value) and is_result(value)):
        yield call(name.rpartition(".")[2], value)
    yield prose(value)
    for member, own in vars(value).items() if inspect.isclass(value) else ():
        if member.startswith("_") or (member == "start_engine" and value is not wcmdp.Policy):
            continue
        if isinstance(own, property | cached_property):
            yield f"**`{member}`**: {prose(own)}"
        elif inspect.isfunction(getattr(value, member)):
            yield f"**{call(member, getattr(value, member))}**: {prose(getattr(value, member))}"


def api() -> str:
    """The page of every public name."""
    sections = {
        title: [(f"wcmdp.{name}", getattr(wcmdp, name)) for name in names.split()]
        for title, names in SECTIONS.items()
    }
    modules = [f"wcmdp_plugins.{name}" for name in PLUGINS.split()]
    sections["Plugins"] = [(name, importlib.import_module(name)) for name in modules]
    contents = " · ".join(f"[{own}](#{own.lower().replace(' ', '-')})" for own in sections)
    parts = ["# API", NOTE, contents, "Results with `records()` also have `to_frame()`."]
    for title, members in sections.items():
        parts.append(f"## {title}")
        for name, value in members:
            parts += described(name, value)
    return "\n\n".join(parts) + "\n"


def commands() -> str:
    """The page of every command and flag."""
    parts = [
        "# Commands",
        NOTE,
        "`wcmdp --version` prints the version, and `-h` any command's help.",
    ]
    for name, command in typer.main.get_command(wcmdp.cli._app).commands.items():
        arguments = [own.metavar for own in command.params if own.param_type_name == "argument"]
        rows = ["| Argument | Meaning | Default |", "|---|---|---|"]
        for own in command.params:
            form = own.metavar
            if own.param_type_name == "option":
                value = "" if own.is_flag else f" {own.metavar or own.name.upper()}"
                form = ", ".join([*own.opts, *own.secondary_opts]) + value
            has_default = own.show_default and own.default is not None and own.default is not False
            rows.append(f"| `{form}` | {own.help} | {f'`{own.default}`' if has_default else ''} |")
        parts += [f"## wcmdp {name}", f"`{' '.join(['wcmdp', name, *arguments])} [OPTIONS]`"]
        parts += [command.help, "\n".join(rows)]
    return "\n\n".join(parts) + "\n"


def pages() -> dict[Path, str]:
    """Each page as it should be."""

    def shown(found: re.Match[str]) -> str:
        """A whole file, or after a ``#`` the region of that name."""
        path, _, region = found[2].partition("#")
        text = (ROOT / path).read_text("utf-8")
        if region:
            text = text.split(f"# region {region}\n")[1].split("# endregion")[0]
            text = textwrap.dedent(text).strip() + "\n"
        return f"{found[1]}{text}```"

    found = {
        page: EXAMPLE.sub(shown, page.read_text("utf-8")) for page in ROOT.glob("docs/**/*.md")
    }
    return found | {ROOT / "docs/api.md": api(), ROOT / "docs/commands.md": commands()}


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
