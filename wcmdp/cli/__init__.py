"""The ``wcmdp`` command. Commands import the library lazily, so that help prints at once."""

import atexit
import io
import os
import sys
import warnings
from typing import Annotated

import typer

import wcmdp
from wcmdp.cli import _compare, _decide, _fit, _inspect, _studies, _tune
from wcmdp.cli._output import close_results

__all__ = ["main"]

_app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_app.command("compare")(_compare.compare)
_app.command("bound")(_inspect.bound)
_app.command("diagnose")(_inspect.diagnose)
_app.command("decide")(_decide.decide)
_app.command("forecast")(_studies.forecast)
_app.command("sweep")(_studies.sweep)
_app.command("report")(_studies.report)
_app.command("fit")(_fit.fit)
_app.command("tune")(_tune.tune)
_app.command("export")(_inspect.export)
_app.command("list")(_inspect.list_all)


def _version(asked: bool) -> None:
    if asked:
        print(wcmdp.__version__)
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bounds, policies and evidence for weakly coupled Markov decision processes."""


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", wcmdp.WcmdpWarning)
            warnings.showwarning = _show_warning
            _app(arguments, prog_name="wcmdp")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (wcmdp.WcmdpError, OSError) as error:
        notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
        print(f"error: {error}{notes}", file=sys.stderr)
        sys.exit(1)
    finally:
        if arguments is None and sys.stdout is sys.__stdout__:
            atexit.register(close_results)
