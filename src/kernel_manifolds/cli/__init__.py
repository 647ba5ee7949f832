"""The command line. Commands import the library when they run, which keeps --help quick."""

from kernel_manifolds.cli.group import main

__all__ = ["main"]
