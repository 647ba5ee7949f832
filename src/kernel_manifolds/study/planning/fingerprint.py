"""A hash of the code that a job runs, so that an edit reruns what depends on it and nothing else."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from kernel_manifolds.methods import METHODS
from kernel_manifolds.study.planning.cases import Case, Run, Settings
from kernel_manifolds.study.stages.job import PACKAGE, CodeHash

ROOT = Path(__file__).parents[2]
# Templates and styles count as part of the modules beside them.
ASSETS = {".css", ".html", ".j2", ".jinja", ".js", ".mplstyle"}


@cache
def fingerprint(script: Path, also: tuple[str, ...] = (), unused: tuple[str, ...] = ()) -> CodeHash:
    """Hash a script and every module of the library that its imports reach, by content alone.

    Parameters
    ----------
    also : module names
        Modules that the job imports by name at run time.
    unused : module names
        Modules that an import statement names, but for a branch that this job does not take.
    """
    modules = closure(script, also, unused)
    files = {file for name in modules if (file := _file_of(name))}
    files |= {file for folder in {file.parent for file in files} for file in _assets(folder)}
    digest = hashlib.sha256(_digest(script))
    for file in sorted(files):
        digest.update(file.relative_to(ROOT).as_posix().encode() + _digest(file))
    found = CodeHash(digest.hexdigest()[:16])
    found.modules = frozenset(modules)
    return found


def closure(script: Path, also: Iterable[str] = (), unused: Iterable[str] = ()) -> set[str]:
    """The library's modules that a script imports, directly or not, inside functions too."""
    skipped = tuple(f"{name}." for name in unused)
    found: set[str] = set()
    waiting = [*_imports(script, ""), *also]
    while waiting:
        name = waiting.pop()
        if name not in found and not f"{name}.".startswith(skipped) and (file := _file_of(name)):
            found.add(name)
            parent = name.rpartition(".")[0]
            waiting += [parent, *_imports(file, name if file.name == "__init__.py" else parent)]
    return found


def of_methods(methods: Iterable[Settings]) -> list[str]:
    """The estimators' modules, which jobs import by name."""
    return sorted({METHODS[method["type"]].module for method in methods})


def other_problems(case: Case, run: Run) -> list[str]:
    """The solvers that a run does not use."""
    used = "io.norma" if "norma" in run.settings else f"problems.{case.problem}"
    names = "io.norma", "problems.advdiff", "problems.hifire", "problems.bracket", "problems.doublemach"
    return [f"{PACKAGE}.{name}" for name in names if name != used]


@cache
def _file_of(name: str) -> Path | None:
    package, *parts = name.split(".")
    candidates = [
        ROOT.joinpath(*parts, "__init__.py"),
        *([ROOT.joinpath(*parts).with_suffix(".py")] if parts else []),
    ]
    return next((file for file in candidates if package == PACKAGE and file.is_file()), None)


@cache
def _digest(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).digest()


@cache
def _assets(folder: Path) -> list[Path]:
    return [file for file in folder.iterdir() if file.suffix in ASSETS]


@cache
def _imports(file: Path, package: str) -> list[str]:
    """The names that a file imports. Those that turn out not to be modules are dropped later."""
    names = []
    for node in _statements(ast.parse(file.read_bytes(), file)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = [package.rsplit(".", node.level - 1)[0]] if node.level else []
            module = ".".join([*start, *([node.module] if node.module else [])])
            names += [module, *(f"{module}.{alias.name}" for alias in node.names)]
    return names


def _statements(tree: ast.AST) -> Iterator[ast.AST]:
    """Every statement that can run, which leaves out those under `if TYPE_CHECKING`."""
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        is_for_types = isinstance(node, ast.If) and "TYPE_CHECKING" in (
            getattr(node.test, "id", None),
            getattr(node.test, "attr", None),
        )
        for block in ("orelse",) if is_for_types else ("body", "orelse", "finalbody", "handlers", "cases"):
            waiting += getattr(node, block, ())
