"""kernel-manifolds run, and the workflow behind one progress bar for `compare`."""

import hashlib
import os
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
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
    """A later --snakefile or --workflow-profile among the arguments replaces ours."""
    root = workflow_root()
    # Left to itself, Snakemake takes any folder named `default` for the profile.
    ours = ["--workflow-profile", str(root / "profiles/default"), "--snakefile", str(root / "Snakefile")]
    return [sys.executable, "-P", "-m", "snakemake", *ours, *arguments]


def _environment(folder: Path) -> dict[str, str]:
    """Containers often have no home to write to. The libraries' caches then go into the working folder."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
    if cache.is_dir() and os.access(cache, os.W_OK):
        return dict(os.environ)
    own = folder.absolute() / ".snakemake/cache"
    return {"MPLCONFIGDIR": str(own / "matplotlib"), **os.environ, "XDG_CACHE_HOME": str(own)}


def _with_checked_configuration(arguments: Iterable[str]) -> Iterator[str]:
    """Snakemake loads configuration files before the workflow can look at them, and only as UTF-8."""
    is_file = False
    for argument in arguments:
        if argument.startswith("-"):
            option, equals, value = argument.partition("=")
            is_file = option in ("--configfile", "--configfiles")
            yield f"{option}={_checked(value)}" if is_file and equals else argument
        else:
            yield _checked(argument) if is_file else argument


def _checked(name: str) -> str:
    """The file's path, or that of a copy in UTF-8."""
    from kernel_manifolds.storage import atomic_path
    from kernel_manifolds.study.planning.schema import checked_text

    path = Path(os.path.expanduser(name))
    if not path.exists():
        raise FileNotFoundError(
            f"The configuration file {name} does not exist. If it is a target, put it before --configfile."
        )
    content = checked_text(path).encode()
    if not path.is_file() or content != path.read_bytes():
        path = Path(".snakemake/configuration", hashlib.sha256(content).hexdigest()[:16], path.name)
        with atomic_path(path) as partial:
            partial.write_bytes(content)
    return str(path)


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
    command = snakemake_command(*_with_checked_configuration(map(_bundled, arguments)))
    environment = _environment(Path())
    if os.name == "posix":
        # Snakemake takes this process's place, so that signals and the exit status are its own.
        os.execve(command[0], command, environment)
    sys.exit(subprocess.call(command, env=environment))


LOG = "logs/snakemake.log"
STEPS = re.compile(r"(\d+) of (\d+) steps \(.*\) done")
# What the workflow says of bad input, before the first job or from one, and Snakemake of a failing disk.
REFUSAL = re.compile(
    r"^(?:WorkflowError(?: in [^\n]*)?:\n(?!At least one job)|(?:OS|Permission)?Error: )"
    r"(.+?)(?=\n\n|\n\S*\s*File |\nComplete log|\n\[|\Z)",
    re.M | re.S,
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
    from kernel_manifolds.study.planning.schema import checked_text

    checked_text(folder / config)
    log = folder / LOG
    log.parent.mkdir(parents=True, exist_ok=True)
    command = snakemake_command("--nocolor", "--configfile", config, "--cores", str(cores))
    with (
        log.open("w", encoding="utf-8", buffering=1) as stream,
        subprocess.Popen(
            command,
            cwd=folder,
            env=_environment(folder),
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
        if found := REFUSAL.search(text):
            raise ValueError(found[1].strip())
        raise click.ClickException(printable(f"The workflow failed. Its log is {log}."))
