"""The command line, and how it ends on bad input. Commands import the library late, so --help is quick."""

import io
import os
import sys
from typing import Any

import click

from kernel_manifolds._version import __version__
from kernel_manifolds.checks import is_refusal
from kernel_manifolds.cli import (
    compare,
    decode,
    encode,
    explore,
    fit,
    inspect,
    predict,
    questions,
    run,
    suggest,
    validate,
)
from kernel_manifolds.cli.console import printable, reporting


class BadInput(click.ClickException):
    exit_code = 2


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}." if error.filename is None else f"{error.filename}: {error.strerror}."
    return str(error) or "The machine ran out of memory."


def _drop_unwritable_output() -> None:
    """Python would try again as it exits, print that error too, and change the status."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
            sys.stdout.reconfigure(errors="backslashreplace")  # a code page may lack λ
        try:
            return super().main(*args, **kwargs)
        except OSError as error:  # outside a command, as when --help goes to a full disk
            if "--traceback" in (args[0] if args else kwargs.get("args") or sys.argv):
                raise
            BadInput(printable(_message(error))).show()
            sys.exit(BadInput.exit_code)
        finally:
            _drop_unwritable_output()

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with reporting():
                return super().invoke(ctx)
        except (BrokenPipeError, click.ClickException, click.Abort, click.exceptions.Exit):
            raise  # click ends quietly when the reader of a pipe has gone
        except Exception as error:
            if ctx.params["traceback"]:
                raise
            if is_refusal(error) or isinstance(error, OverflowError):
                raise BadInput(printable(_message(error))) from None
            raise click.ClickException(
                printable(f"{type(error).__name__}: {error}\nThis was not foreseen. ")
                + "`kernel-manifolds --traceback COMMAND ...` shows where it arose, for a bug report."
            ) from None

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="kernel-manifolds")
@click.option("--traceback", is_flag=True, help="Show where an error arose, for a bug report.")
def main(traceback: bool) -> None:
    """Turn simulation snapshots into a small model that compresses them, or predicts new ones.

    Start with `inspect` to see how your files are read, and `compare` to learn whether a manifold helps.
    """


for command in (
    inspect.inspect,
    compare.compare,
    fit.fit,
    encode.encode,
    decode.decode,
    validate.validate,
    predict.predict,
    suggest.suggest,
    questions.sensitivity,
    questions.optimize,
    questions.calibrate,
    explore.explore,
    run.run,
):
    main.add_command(command)
