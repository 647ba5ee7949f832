"""kernel-manifolds run"""

import os
import sys
from pathlib import Path

import click


def workflow_root() -> Path:
    """The folder of the Snakefile: inside the package in a wheel, and above `src` in a checkout."""
    package = Path(__file__).resolve().parents[1]
    for folder in package / "bundled", package.parents[1]:
        if (folder / "Snakefile").is_file():
            return folder
    raise FileNotFoundError(f"The workflow is missing from {package}. Install kernel-manifolds again.")


def snakemake_command(*arguments: str) -> list[str]:
    return [sys.executable, "-m", "snakemake", "--snakefile", str(workflow_root() / "Snakefile"), *arguments]


def _bundled(argument: str) -> str:
    """config/smoke.yaml and profiles/slurm mean the bundled ones, unless this folder has its own."""
    option, equals, value = argument.rpartition("=")
    is_bundled = value.startswith(("config/", "profiles/")) and os.path.exists(workflow_root() / value)
    return (
        f"{option}{equals}{workflow_root() / value}" if is_bundled and not os.path.exists(value) else argument
    )


@click.command(context_settings={"ignore_unknown_options": True, "allow_interspersed_args": False})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="[SNAKEMAKE ARGUMENTS]")
def run(arguments: tuple[str, ...]) -> None:
    """Run the bundled workflow in the current folder.

    \b
    kernel-manifolds run --cores 2 hifire                           one of the paper's cases
    kernel-manifolds run --cores 2 --configfile config/smoke.yaml   every rule, small
    kernel-manifolds run --cores 2 --configfile mine.yaml           your own cases
    """
    command = snakemake_command(*map(_bundled, arguments))
    if os.name == "posix":
        # Snakemake takes this process's place, so that signals and the exit status are its own.
        os.execv(command[0], command)
    import subprocess

    sys.exit(subprocess.call(command))
