"""A manifold for moving fronts: warp first, then blend."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots, slices
from kernel_manifolds.checks import check_count
from kernel_manifolds.fields.rows import Rows, Schema
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.transport_frames import Frames, NoGridError, frames_of
from kernel_manifolds.model_file.values import Stored
from kernel_manifolds.pod.inner_product import as_weights, times_weights
from kernel_manifolds.transport.atlas import Atlas
from kernel_manifolds.transport.chart import Chart, choose_keys, sketch
from kernel_manifolds.transport.warps import in_threads

# The keys are at most this many, and fewer where they would hold more than this many values.
_MOST_KEYS, _LEAST_KEYS, _KEY_VALUES = 256, 32, 2**26
_BLOCK_VALUES = 2**23
_HELD_OUT = 12


class TransportManifold(Manifold):
    """A few numbers for each snapshot of moving shocks, flames, interfaces or pulses.

    A front in a new place is not in the span of the training snapshots, so no basis can hold it. This
    model keeps key snapshots, and the smooth warps that lay each one's fronts on its neighbours'. Its
    decoder moves the keys round a latent point to that point, and blends them there:

    decode(q) = Σᵢ wᵢ(q) uᵢ ∘ φᵢ(q)⁻¹, with weights wᵢ ≥ 0 that sum to 1.

    So fronts stay sharp, and no value leaves the range of the keys. `transform` searches for the latent
    point whose decoding is closest to the snapshot.

    It takes labelled fields on a structured grid of one to three dimensions, evenly spaced or not, or a
    Dataset with a plane or solid mesh.
    Several variables share one warp. An axis is periodic if the snapshots show that its ends are joined,
    or if its coordinate has an attribute "period"; a period of 0 keeps the ends apart.

    Parameters
    ----------
    n_components : int
        The latent dimension r. It should be at least the number of things that vary, such as time and
        each parameter. Coordinates that the snapshots have no use for are 0.
    weights : array, sparse matrix or xarray.DataArray, optional
        The inner product in which errors are measured: a weight for each cell, or a mass matrix, of
        which `transform` uses the diagonal.

    Attributes
    ----------
    keys_ : (K,) ndarray
        The numbers of the training snapshots that the model keeps. They are at most 256.
    offset_ : (N,) ndarray
        The mean training snapshot, which `score` measures from. There is no basis.
    tuning_ : TransportTuning
        What was kept, and the error on held-out snapshots. Print it.
    n_components_ : int
        r.
    n_features_in_ : int
        The number N of values in a snapshot.
    layout_ : Layout
        The labels, mask and grid of the fields.

    Examples
    --------
    Six snapshots of a front are enough to place it anywhere between them, with one number.

    >>> import numpy as np
    >>> import xarray as xr
    >>> from kernel_manifolds import TransportManifold
    >>> x = np.linspace(0, 1, 300)
    >>> def fronts(places):
    ...     values = np.tanh((x - np.array(places)[:, None]) / 0.01)
    ...     return xr.DataArray(values, {"x": x}, ("snapshot", "x"), name="u")
    >>> model = TransportManifold(1).fit(fronts(np.linspace(0.2, 0.8, 6)))
    >>> new = fronts([0.37])
    >>> q = model.transform(new)
    >>> q.shape
    (1, 1)
    >>> bool(abs(model.inverse_transform(q) - new).max() < 0.02)
    True
    """

    n_components: int

    def __init__(self, n_components: int, *, weights: Any = None) -> None:
        self.n_components = n_components
        self.weights = weights

    def fit(self, X: Any, y: None = None, groups: Any = None, snapshot_dim: Any = None) -> Self:
        """Choose the keys, register neighbouring ones, and place them in the latent space.

        Parameters
        ----------
        X : xarray.DataArray, xarray.Dataset, or a list of them with one for each run
            The snapshots, in any order.
        y : None
            Ignored, as in every scikit-learn transformer.
        groups : (M,) array, optional
            Each snapshot's run, so that the error in `tuning_` is that on a whole new run.
        snapshot_dim : name or tuple of names, optional
            The dimensions that count the snapshots. By default "snapshot", time, or else the first.

        Returns
        -------
        self : TransportManifold
        """
        self._check_settings()
        rows = Rows.of(X, groups, weights=self.weights, snapshot_dim=snapshot_dim)
        if self.n_components > len(rows.values):
            raise ValueError(
                f"n_components = {self.n_components}, but there are only {len(rows.values)} snapshots."
            )
        try:
            frames = frames_of(rows.schema.layout, over_time=False)
            if len(frames.fields) < len(frames.starts) - 1:
                raise NoGridError("the variables do not all lie on the same points or cells")
        except NoGridError as error:
            raise ValueError(
                f"TransportManifold needs labelled fields on a structured grid or a mesh, but {error}. "
                "Pass a DataArray with dimensions such as (snapshot, y, x) or a whole Dataset from "
                "open_snapshots, or use KernelManifold."
            ) from None
        weights = None if rows.weights is None else as_weights(rows.weights, rows.schema.n_columns)
        grid, scales = frames.survey(rows.values)
        parts, offset = [], np.zeros(rows.schema.n_columns)
        for block in _blocks(rows.values):
            parts += in_threads(lambda row: sketch(grid, frames.read(row), scales), block)
            offset += block.sum(axis=0, dtype=np.float64) / len(rows.values)
        sketches = np.array(parts)
        keys = choose_keys(sketches, min(_MOST_KEYS, max(_LEAST_KEYS, _KEY_VALUES // len(offset))))
        if len(keys) < 2:
            raise ValueError("The snapshots are all the same, so there is nothing to reduce.")
        key_rows = np.asarray(rows.values[keys])
        images = [frames.read(row) for row in key_rows]
        chart = Chart.of(Atlas(grid, images.__getitem__, scales), sketches[keys], self.n_components)
        codec = _TransportCodec(Chart.restore(chart.state()), frames, self.n_components, offset, weights)
        tuning = TransportTuning.of(codec, key_rows, None if rows.groups is None else rows.groups[keys])
        self._take(codec, rows.schema, keys, tuning)
        return self

    def _take(self, codec: Any, schema: Schema, keys: Indices, tuning: "TransportTuning") -> None:
        """Take on a fitted state, from a fit or from a file."""
        self._codec, self._schema, self._cell_decoder = codec, schema, None
        self.layout_, self.keys_, self.tuning_ = schema.layout, keys, tuning
        self.n_components_ = self._n_features_out = codec.r
        self.n_features_in_ = schema.n_features

    def _check_settings(self) -> None:
        check_count("n_components", self.n_components)

    def _stored_parameters(self) -> dict[str, Any]:
        # Labelled weights are kept in the flat form that the fit used.
        is_labelled = hasattr(self.weights, "dims") and self.__sklearn_is_fitted__()
        return self.get_params(deep=False) | ({"weights": self._codec.weights} if is_labelled else {})

    def _stored(self) -> Stored:
        codec: Any = self._fitted_codec()
        arrays = {"offset": ("value", codec.offset), "keys": ("key", self.keys_)}
        state = {
            "chart": codec.chart.state(),
            "r": codec.r,
            "lattice": codec.frames.state(),
            "weights": codec.weights,
        }
        return Stored(arrays, state | {"schema": self._schema, "tuning": self.tuning_}, self.layout_)

    def _restore(self, stored: Stored) -> None:
        arrays, state = {name: array for name, (_, array) in stored.arrays.items()}, stored.state
        chart, frames = (
            Chart.restore(state["chart"]),
            frames_of(state["schema"].layout, False, state["lattice"]),
        )
        codec = _TransportCodec(chart, frames, state["r"], arrays["offset"], state["weights"])
        self._take(codec, state["schema"], arrays["keys"], state["tuning"])


def _blocks(snapshots: Any) -> Iterator[Matrix]:
    """The rows in memory, some at a time."""
    for rows in slices(len(snapshots), max(1, _BLOCK_VALUES // snapshots.shape[1])):
        block = np.asarray(snapshots[rows])
        if len(bad := np.flatnonzero(~np.isfinite(block).all(axis=1))):
            raise ValueError(f"Snapshot {rows.start + bad[0]} contains NaN or infinity.")
        yield block


@dataclass(frozen=True, eq=False)
class _TransportCodec:
    """What `Manifold` asks of a codec, on a chart. With `columns`, it decodes only those."""

    chart: Chart
    frames: Frames
    r: int
    offset: Vector
    weights: Any
    columns: Indices | None = None

    @property
    def modes(self) -> Matrix:
        raise AttributeError("TransportManifold has no basis: it moves key snapshots. See its keys_.")

    @cached_property
    def _wanted(self) -> tuple[Indices, sparse.csr_array]:
        """The image's points to decode, and the matrix from their (C, points) values to the columns."""
        places, shape = np.empty(len(self.offset), np.int64), self.frames.is_kept.shape
        self.frames.write(places, np.arange(math.prod(shape)).reshape(shape))
        channels, cells = np.divmod(places if self.columns is None else places[self.columns], shape[1])
        back = self.frames.back[cells].tocoo()
        points, order = np.unique(back.col, return_inverse=True)
        entries = back.data, (back.row, channels[back.row] * len(points) + order)
        return points, sparse.csr_array(entries, (len(cells), shape[0] * len(points)))

    def _decoded(self, points: Matrix) -> Matrix:
        cells, matrix = self._wanted
        return (matrix @ self.chart.decode(points, cells).reshape(len(points), -1).T).T

    def _for_each(self, task: Any, latent: Any, *shape: int) -> Matrix:
        """`task`'s (columns, *shape) values for each of (..., r) points, at the coordinates in use."""
        points = np.asarray(latent)[..., : self.chart.latent.shape[1]]
        results = np.zeros((*points.shape[:-1], self._wanted[1].shape[0], *shape))
        in_threads(lambda index: task(points[index], results[index]), np.ndindex(points.shape[:-1]))
        return results

    def encode(self, snapshots: Any, closest: bool = True) -> Matrix:
        encode = partial(self.chart.encode, weights=self.frames.on_image(self.frames.weights(self.weights)))
        points = []
        for block in _blocks(snapshots):
            points += in_threads(lambda row: encode(self.frames.read(row)), block)
        return np.pad(points, ((0, 0), (0, self.r - self.chart.latent.shape[1])))

    def decode(self, latent: Any) -> Matrix:
        return self._for_each(lambda point, row: np.copyto(row, self._decoded(point[None])[0]), latent)

    def jacobian(self, latent: Matrix) -> Matrix:
        """By central differences."""
        steps = 1e-5 * self.chart.spacing * np.eye(self.chart.latent.shape[1])

        def differentiate(point: Vector, slopes: Matrix) -> None:
            ahead, behind = np.split(self._decoded(np.vstack([point + steps, point - steps])), 2)
            slopes[:, : len(steps)] = (ahead - behind).T / (2 * steps[0, 0])

        return self._for_each(differentiate, latent, self.r)

    def squares(self, rows: Matrix) -> Vector:
        return dots(rows, times_weights(rows, self.weights))

    def relative_error(self, snapshots: Any, closest: bool = True) -> float:
        missed = total = 0.0
        for block in _blocks(snapshots):
            missed += self.squares(block - self.decode(self.encode(block))).sum()
            total += self.squares(block - self.offset).sum()
        return math.sqrt(missed / total) if total else math.inf if missed else 0.0

    def restrict(self, columns: Indices) -> "_TransportCodec":
        return replace(self, columns=columns)


@dataclass(frozen=True)
class TransportTuning:
    """What a `TransportManifold` kept, and how well it does on snapshots that it is denied.

    Attributes
    ----------
    n_keys, n_warps : int
        The key snapshots, and the warps between neighbouring ones.
    n_used : int
        The number of latent coordinates that vary.
    periodic : list of str
        The dimensions that were taken as periodic.
    estimated_error : float
        The median relative ℓ2 error of a key that is encoded and decoded from the other keys, or from
        those of the other runs. That doubles a gap, so new snapshots usually do better.
    held_out : str
    """

    n_keys: int
    n_warps: int
    n_used: int
    periodic: list[str]
    estimated_error: float
    held_out: str

    @classmethod
    def of(cls, codec: _TransportCodec, rows: Matrix, groups: Any) -> "TransportTuning":
        chart, frames = codec.chart, codec.frames
        count = len(chart.latent)
        by_run = groups is not None and len(np.unique(groups[chart.used])) > 1
        labels = groups if by_run else np.arange(count)

        def error(key: int) -> float:
            others = replace(codec, chart=replace(chart, used=chart.used[labels[chart.used] != labels[key]]))
            row = rows[key : key + 1].astype(np.float64)
            missed, size = codec.squares(np.vstack([row - others.decode(others.encode(row)), row]))
            return math.sqrt(missed / size) if size else math.nan

        keys = np.random.default_rng(0).permutation(count)[:_HELD_OUT].tolist()
        estimate = float(np.nanmedian(in_threads(error, keys)))
        periodic = frames.periodic_dims(chart.atlas.grid)
        held_out = "whole runs" if by_run else "one key at a time"
        return cls(count, len(chart.pairs), chart.latent.shape[1], periodic, estimate, held_out)

    def __str__(self) -> str:
        periodic = f" Periodic along {' and '.join(self.periodic)}." if self.periodic else ""
        return (
            f"Kept {self.n_keys} key snapshots and {self.n_warps} warps between them, and used "
            f"{self.n_used} of the latent coordinates.{periodic}\n"
            f"Relative error, holding out {self.held_out}: {self.estimated_error:.2e}."
        )
