"""Running the workflow behind one progress bar, with one message if it fails."""

import re
import subprocess
from contextlib import suppress
from pathlib import Path

import click

from kernel_manifolds.cli.console import bar, printable
from kernel_manifolds.cli.run import snakemake_command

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
