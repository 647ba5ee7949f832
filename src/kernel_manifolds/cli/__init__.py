"""The command line, and how it ends on bad input. Commands import the library late, so --help is quick."""

from typing import Any

import click

from kernel_manifolds._version import __version__
from kernel_manifolds.cli import compare, decode, encode, fit, inspect, run
from kernel_manifolds.cli.console import printable, reporting


class BadInput(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            with reporting():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has gone
        except (ValueError, OSError, MemoryError) as error:
            if ctx.params["traceback"]:
                raise
            named = isinstance(error, OSError) and error.filename is not None and error.strerror
            message = f"{error.filename}: {error.strerror}." if named else str(error)  # type: ignore[union-attr]
            raise BadInput(printable(message or "The machine ran out of memory.")) from None

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="kernel-manifolds")
@click.option("--traceback", is_flag=True, help="Show where an error arose, for a bug report.")
def main(traceback: bool) -> None:
    """Turn simulation snapshots into a small encoder and decoder: POD with a kernel correction.

    Start with `inspect` to see how your files are read, and `compare` to learn whether a manifold helps.
    """


for command in inspect.inspect, compare.compare, fit.fit, encode.encode, decode.decode, run.run:
    main.add_command(command)
