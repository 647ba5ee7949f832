"""The weights of an inner product from a file: cell volumes, or a mass matrix."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.io.contents import (
    MESHED,
    NUMERIC,
    UNNAMED,
    Unreadable,
    bytes_of,
    reading,
    require_plausible,
)
from kernel_manifolds.io.sources import open_source, source_files
from kernel_manifolds.machine import require_memory


def read_weights(path: Path, variable: str | None = None) -> Any:
    """A sparse matrix (scipy.sparse.save_npz, Matrix Market, MATLAB), or an array in any snapshot format."""
    path = path.expanduser()
    with reading(path, "weights"):
        if (matrix := _sparse_matrix(path, variable)) is not None:
            return matrix
    _, kind, dataset = open_source(path, [variable] if variable else [])
    names = [str(name) for name, array in dataset.items() if array.dtype.kind in NUMERIC and array.size > 1]
    if variable not in dataset.variables and (variable or len(names) != 1):
        raise Unreadable(f"Pick the weights in {path} with --weights-variable: {', '.join(names)}.")
    array = dataset[variable or names[0]]
    require_memory(array.nbytes, f"Reading {path}", "Save a mass matrix as a sparse one.")
    require_plausible(array.nbytes, path, bytes_of(source_files(path)))
    if dataset.encoding.get(MESHED):  # a mesh's volumes are written with each step
        array = array.isel({SNAPSHOT: -1}, drop=True)
    with reading(path, kind):
        return np.squeeze(array.values) if dataset.encoding.get(UNNAMED) or kind == "text" else array.load()


def _sparse_matrix(path: Path, variable: str | None) -> Any:
    if path.suffix == ".mtx":
        rows, columns, entries = scipy.io.mminfo(path)[:3]
        require_plausible(8 * max(rows, columns, entries), path)
        with path.open("rb") as stream:
            return sparse.csr_array(scipy.io.mmread(stream))
    if path.suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            return sparse.load_npz(path) if "format.npy" in archive.namelist() else None
    if path.suffix == ".mat" and scipy.io.matlab.matfile_version(path)[0] < 2:
        names = [
            name for name, _, kind in scipy.io.whosmat(path) if kind == "sparse" and variable in (None, name)
        ]
        if len(names) > 1:
            raise Unreadable(f"Pick the weights in {path} with --weights-variable: {', '.join(names)}.")
        return scipy.io.loadmat(path, variable_names=names)[names[0]] if names else None
    return None
