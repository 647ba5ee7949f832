"""kernel-manifolds run, and the workflow behind one progress bar for `compare`."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import click

from kernel_manifolds.cli.console import bar, printable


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


LOG = "logs/snakemake.log"
STEPS = re.compile(r"(\d+) of (\d+) steps \(.*\) done")
# The last line of a job's traceback, for the exceptions that the library raises on bad input.
BAD_INPUT = re.compile(
    r"^(?:[\w.]*\.Unreadable|ValueError|MemoryError|OSError|FileNotFoundError|PermissionError): (.+)", re.M
)
# What the workflow's own checks say before the first job.
REFUSAL = re.compile(
    r"^WorkflowError(?: in [^\n]*)?:\n(.+?)(?=\n\n|\n\S*\s*File |\nComplete log|\Z)", re.M | re.S
)


def _kill_with_jobs(pid: int) -> None:
    """Snakemake outlasts SIGTERM, and a script's background jobs ignore SIGINT. A killed run resumes."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        snakemake = psutil.Process(pid)
        for process in [snakemake, *snakemake.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def run_quietly(folder: Path, config: str, cores: int) -> None:
    """Snakemake's own output goes to a log in the folder."""
    log = folder / LOG
    log.parent.mkdir(parents=True, exist_ok=True)
    command = snakemake_command("--nocolor", "--configfile", config, "--cores", str(cores))
    with (
        log.open("w", encoding="utf-8", buffering=1) as stream,
        subprocess.Popen(
            command,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        ) as process,
        bar("Comparing", None, unit="job", miniters=1) as progress,
    ):
        try:
            for line in process.stdout or ():
                stream.write(line)
                if steps := STEPS.match(line):
                    progress.total = int(steps[2])
                    progress.update(int(steps[1]) - progress.n)
        except BaseException:
            _kill_with_jobs(process.pid)
            raise
    if process.returncode:
        text = log.read_text(encoding="utf-8")
        if found := BAD_INPUT.search(text) or ("Error in rule" not in text and REFUSAL.search(text)):
            raise ValueError(found[1].strip())
        raise click.ClickException(printable(f"The workflow failed. Its log is {log}."))
