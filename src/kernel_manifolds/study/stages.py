"""Where Snakemake has recorded each job's time and memory."""

from collections.abc import Iterable
from pathlib import Path

from kernel_manifolds.storage import PathLike


def benchmark_files(folder: PathLike, cases: Iterable[str]) -> dict[str, Path]:
    """These cases' benchmark files, under labels such as "hifire/heat_flux/pod"."""
    files = [file for case in cases for file in sorted(Path(folder, case).rglob("*.tsv"))]
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}
