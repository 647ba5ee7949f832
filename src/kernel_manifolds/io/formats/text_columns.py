"""Which columns of a text table are data, and which are times, row numbers or coordinates."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.io.axes import is_space, is_time
from kernel_manifolds.io.contents import WHOLE, Unreadable, series_pattern

log = logging.getLogger(__name__)

INDEX_NAMES = {"", "index", "id", "unnamed: 0", "#", "no.", "nr", "row"}


def as_table(
    path: Path, lines: list[int], values: NDArray[Any], names: list[str], labels: list[str], is_named: bool
) -> xr.Dataset:
    """The variable "data". `lines` numbers the rows in the file, and `names` is the header, if any."""
    apart, dims = _time_columns(values, names), ("row", "column")
    if apart:
        dims = ("time", "column")
    elif _names_snapshots(names):
        apart, dims = {i: name for i, name in enumerate(names) if is_space(name)}, ("point", SNAPSHOT)
    if names and names[0].lower() in INDEX_NAMES and not labels and _rises(values[:, 0]):
        apart[0] = "index"
    if apart:
        log.info("%s: set apart from the data: %s.", path, ", ".join(apart.values()))
    elif not names and not labels:
        _warn_of_unnamed_times(path, values)

    coords: dict[str, Any] = {"label": (dims[0], labels)} if labels else {}
    for index, name in apart.items():
        name = re.split(r"\s*[(\[/]", name)[0]
        key = "time" if is_time(name) and "time" not in coords else name
        coords[key] = dims[0], values[:, index].real.copy()
    kept = [index for index in range(values.shape[1]) if index not in apart]
    if is_named and dims[1] != SNAPSHOT:
        # As a coordinate, the names show up a second file whose columns are in another order.
        coords[dims[1]] = [names[index] for index in kept]
    data = values[:, kept] if apart else values
    _require_no_stray_nan(path, data, lines, [index + bool(labels) + 1 for index in kept])
    return xr.Dataset({"data": xr.Variable(dims, data, encoding={WHOLE: True})}, coords)


def _rises(column: NDArray[Any]) -> bool:
    return bool(np.isfinite(column).all() and (np.diff(column.real) >= 0).all())


def _time_columns(values: NDArray[Any], names: list[str]) -> dict[int, str]:
    """T and Ts are more often temperatures, unless they come first and rise."""
    return {
        index: name
        for index, name in enumerate(names)
        if is_time(name) and (not re.match(r"T[sSTt]?\b", name) or (index == 0 and _rises(values[:, 0])))
    }


def _names_snapshots(names: list[str]) -> bool:
    """Whether the headings are like t0, t1, t2 or x, u_0, u_1, so that each column is a snapshot."""
    numbered = [name for name in names if not is_space(name)]
    patterns = {series_pattern(name) for name in numbered}
    if len(numbered) < 2 or len(patterns) > 1 or "*" not in (pattern := patterns.pop()):
        return False
    return is_space(names[0]) or is_time(re.sub(r"[\s_=:]*\*.*", "", pattern).replace("T", "?"))


def _warn_of_unnamed_times(path: Path, values: NDArray[Any]) -> None:
    steps = np.diff(values[:, 0].real)
    if len(steps) > 2 and values.shape[1] > 1 and steps[0] > 0 and np.allclose(steps, steps[0], 1e-3, 0):
        log.warning(
            "%s: the first column rises in even steps, and was read as data. "
            "If it holds times, add a header line that names it t.",
            path,
        )


def _require_no_stray_nan(path: Path, data: NDArray[Any], lines: list[int], columns: list[int]) -> None:
    """Checked here, where the line is known. A whole row or column may be a masked cell."""
    bad = ~np.isfinite(data)
    stray = bad & ~bad.all(axis=0) & ~bad.all(axis=1, keepdims=True)
    if stray.any():
        row, column = np.argwhere(stray)[0]
        raise Unreadable(
            f"{path}, line {lines[row]}, column {columns[column]}: the value is missing, NaN or infinite. "
            "A cell is left out only if it is NaN in every snapshot. Fill it in, or drop that snapshot."
        )
