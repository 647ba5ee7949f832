"""Fields on their way out, one step at a time, as the formats' writers take them."""

import logging
import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.mesh import Grid, Mesh, mesh_of, place_of
from kernel_manifolds.fields.samples import is_time
from kernel_manifolds.io.steps import Arrays
from kernel_manifolds.storage import hidden_beside

log = logging.getLogger(__name__)

BATCH_BYTES = 2**23


class Frames:
    """Consecutive blocks of snapshots, which can be gone through once. `labels` has their coordinates."""

    def __init__(self, blocks: Iterable[xr.Dataset], labels: xr.Dataset, n_snapshots: int) -> None:
        blocks = iter(blocks)
        self.first = next(blocks)
        self.mesh = mesh_of(self.first)
        # Points that move are written as one more variable, by the formats that can hold them.
        self.moves = "points" in self.first.coords and SNAPSHOT in self.first["points"].dims
        if self.moves and n_snapshots == 1:
            points = self.first.variables["points"].isel({SNAPSHOT: 0})
            self.first, self.moves = self.first.assign_coords(points=points), False
        elif self.moves:
            self.first, blocks = self.first.reset_coords("points"), (b.reset_coords("points") for b in blocks)
        self.blocks, self.labels, self.n_snapshots = chain([self.first], blocks), labels, n_snapshots
        self.names = [name for name, array in self.first.items() if SNAPSHOT in array.dims]
        places = {name: place_of(array, self.mesh) for name, array in self.first.items()} if self.mesh else {}
        self.places = {
            name: place for name, place in places.items() if place and self.first[name].dtype.kind in "fiubc"
        }
        # A number for each snapshot, such as a drag, goes on the mesh as a constant field.
        self.results = [
            name
            for name in self.names
            if self.first[name].ndim == 1 and self.first[name].dtype.kind in "fiubc" and self.places
        ]
        self.places |= dict.fromkeys(self.results, next(iter(self.places.values()), "point"))

    @property
    def n_bytes(self) -> float:
        return (
            sum(self.first[name].nbytes for name in self.names)
            * self.n_snapshots
            / self.first.sizes[SNAPSHOT]
        )

    def require_mesh(self, path: Path) -> Mesh | Grid:
        if self.mesh is None or not self.places:
            raise ValueError(
                f"{path} needs a mesh, but these fields have neither a mesh nor a grid's coordinates. "
                'Write .nc, .npy or .csv. In Python, fields["p"] leaves the mesh behind: fit and write the '
                "whole Dataset, or pass it as write_snapshots(field, path, mesh=fields)."
            )
        if left_out := [name for name in self.names if name not in self.places]:
            raise ValueError(
                f"{left_out[0]!r} lies neither on the points nor in the cells, so {path} cannot hold it."
            )
        return self.mesh

    def times(self) -> list[float]:
        """Viewers need times that rise. Where there are none, the snapshots' numbers stand in."""
        found = [c for name, c in self.labels.coords.items() if is_time(name) and c.dims == (SNAPSHOT,)]
        for coord in sorted(found, key=lambda coord: coord.name != "time")[:1]:
            times = coord.values
            if times.dtype.kind in "mM":
                times = (times - (times[0] if times.dtype.kind == "M" else 0)) / np.timedelta64(1, "s")
            if times.dtype.kind in "fiu" and np.isfinite(times).all() and (times[1:] > times[:-1]).all():
                return times.astype(np.float64).tolist()
            log.warning(
                "%r does not rise from snapshot to snapshot, so their numbers are the times.", coord.name
            )
        return np.arange(float(self.n_snapshots)).tolist()

    def _each(
        self, orders: dict[Hashable, list[Hashable]]
    ) -> Iterator[tuple[float, dict[Hashable, NDArray[Any]]]]:
        """Each time, and these variables then, with the given dimensions first."""
        times, owners = iter(self.times()), dict[str, Hashable]()
        for name in orders:
            for part, _ in _real_parts(name, np.empty(0, self.first[name].dtype)):
                if (other := owners.setdefault(part, name)) != name:
                    raise ValueError(f"Both {other!r} and {name!r} would be written as {part!r}. Rename one.")
        for block in self.blocks:
            size = block.sizes[SNAPSHOT]
            arrays = {}
            for name, dims in orders.items():
                variable = block.variables[name]
                variable = (
                    variable
                    if SNAPSHOT in variable.dims
                    else variable.set_dims({SNAPSHOT: size, **variable.sizes})
                )
                arrays[name] = variable.transpose(SNAPSHOT, *dims, ...).values
            for index in range(size):
                yield next(times), {name: values[index] for name, values in arrays.items()}

    def steps(self) -> Iterator[tuple[float, Arrays]]:
        """Each time, and real arrays with a row for each point or cell."""
        assert self.mesh is not None
        dims = {name: self.mesh.dims(place) for name, place in self.places.items()}
        for time, arrays in self._each(
            {name: [] if name in self.results else list(own) for name, own in dims.items()}
        ):
            found: Arrays = {}
            for name, values in arrays.items():
                count = math.prod(dims[name].values())
                rows = np.full((count, 1), values) if name in self.results else values.reshape(count, -1)
                for part, real in _real_parts(name, rows[:, 0] if rows.shape[1] == 1 else rows):
                    found[self.places[name], part] = real
            yield time, found

    def batches(self) -> Iterator[list[tuple[float, Arrays]]]:
        """The steps, several at a time if they are small, for writers that open their file for each batch."""
        batch = []
        for time, arrays in self.steps():
            batch.append((time, arrays))
            if len(batch) * sum(values.nbytes for values in arrays.values()) >= BATCH_BYTES:
                yield batch
                batch = []
        if batch:
            yield batch

    def rows(self) -> Iterator[tuple[float, dict[str, NDArray[Any]]]]:
        """Each time, and each variable as one real vector."""
        for time, arrays in self._each({name: [] for name in self.names}):
            yield (
                time,
                {
                    part: real
                    for name, values in arrays.items()
                    for part, real in _real_parts(name, values.ravel())
                },
            )


def _real_parts(name: Hashable, values: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Viewers know no complex numbers, and XML no control characters."""
    text = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", "_", str(name)) or "_"
    parts = (
        {f"{text}_real": values.real, f"{text}_imag": values.imag}
        if values.dtype.kind == "c"
        else {text: values}
    )
    for part, real in parts.items():
        yield part, np.ascontiguousarray(real, np.float32 if real.dtype == np.float32 else np.float64)


def folder_of(path: Path) -> Path:
    """Where the steps of a list of files go."""
    return path.with_name(f"{path.stem}_steps")


@contextmanager
def folder_beside(path: Path, pattern: str) -> Iterator[tuple[Path, Path, Callable[[], None]]]:
    """A hidden folder, the one that it is to replace, and the function that replaces it.

    If the block fails even after that, the old folder comes back. One with other files than ours is refused.
    """
    folder = folder_of(path)
    names = [entry.name for entry in folder.iterdir()] if folder.is_dir() else [folder.name] * folder.exists()
    if others := [name for name in names if not re.fullmatch(rf"{pattern}|\.DS_Store", name)]:
        raise ValueError(
            f"Writing {path} would replace {folder}, which holds {others[0]}. Choose another name."
        )
    with hidden_beside(folder.absolute()) as hidden:
        new, old = hidden / "new", hidden / "old"

        def finish() -> None:
            if folder.exists():
                folder.rename(old)
            new.rename(folder)

        new.mkdir(parents=True)
        try:
            yield new, folder, finish
        except BaseException:
            if not new.exists() and folder.exists():
                folder.rename(new)
            if old.exists():
                old.rename(folder)
            raise
