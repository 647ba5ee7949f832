"""Our manifolds inside other libraries: opinf, EZyRB and PyDMD. Each is imported only when it is needed."""

import copy
import logging
from functools import cache
from importlib import import_module
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from kernel_manifolds.adapters.pressio import pressio_equations
from kernel_manifolds.arrays import Indices, Matrix, Vector, slices
from kernel_manifolds.manifolds.codec import Codec
from kernel_manifolds.prediction.dynamics.reading import require_manifold

__all__ = ["ezyrb_reduction", "opinf_basis", "pressio_equations"]

logger = logging.getLogger(__name__)

# A new run starts where the snapshots jump by this many times their usual step.
_JUMP = 8
_SHORTEST_RUN = 10


def opinf_basis(manifold: Any) -> Any:
    """A basis for opinf's `ROM` and `ParametricROM` that decodes on a manifold.

    Its coordinates are the manifold's, shifted so that the zero state has zero coordinates. That makes
    `compress` linear, as opinf needs it to be for the time derivatives that you give it.

    Parameters
    ----------
    manifold : estimator
        Such as `KernelManifold(5)`. If it is fitted, it is used as it is. If not, each of opinf's fits
        fits a copy.

    Returns
    -------
    opinf.basis.BasisTemplate
        It takes snapshots in columns, as opinf does. Its attribute `manifold_` is the fitted manifold.

    Examples
    --------
    >>> import numpy as np, pytest
    >>> from kernel_manifolds import POD
    >>> opinf = pytest.importorskip("opinf")
    >>> states = np.sin(np.linspace(0, 6, 30)[:, None] - 0.1 * np.arange(50))
    >>> rom = opinf.ROM(opinf.models.DiscreteModel("A"), basis=opinf_basis(POD(2))).fit(states)
    >>> np.allclose(rom.predict(states[:, 0], 50), states)
    True
    """
    return _joined(_OpinfBasis, "opinf.basis", "BasisTemplate")(manifold)


def ezyrb_reduction(manifold: Any) -> Any:
    """A reduction for EZyRB's `ReducedOrderModel`, or a `spatial_pod` for PyDMD's `ParametricDMD`.

    Parameters
    ----------
    manifold : estimator
        Such as `KernelManifold(5)`. If it is fitted, it is used as it is. If not, each of the peer's fits
        fits a copy, which is what EZyRB's cross-validation needs.

    Returns
    -------
    ezyrb.Reduction
        It takes snapshots in columns, as EZyRB does, and decodes the real part of the complex coordinates
        that DMD returns. Its attribute `manifold_` is the fitted manifold.

    Examples
    --------
    >>> import numpy as np, pytest
    >>> from kernel_manifolds import POD
    >>> ezyrb = pytest.importorskip("ezyrb")
    >>> mu = np.linspace(0, 1, 20)[:, None]
    >>> database = ezyrb.Database(mu, np.sin(np.linspace(0, 6, 30) - mu))
    >>> rom = ezyrb.ReducedOrderModel(database, ezyrb_reduction(POD(2)), ezyrb.RBF()).fit()
    >>> rom.predict([0.5]).shape
    (1, 30)
    """
    return _joined(_EzyrbReduction, "ezyrb", "Reduction")(manifold)


@cache
def _joined(ours: type, module: str, base: str) -> type:
    """Our methods on the peer's base class, which the peer checks for."""
    try:
        theirs = getattr(import_module(module), base)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This adapter needs {package}. Install it with `pip install {package}`."
        ) from error
    return type(ours.__name__.lstrip("_"), (ours, theirs), {"__module__": __name__})


class _InColumns:
    """A manifold for a library whose snapshots are columns."""

    _is_complex = False

    def __init__(self, manifold: Any) -> None:
        super().__init__()
        require_manifold(manifold)
        self.manifold, self._is_given_fitted = manifold, manifold.__sklearn_is_fitted__()
        if self._is_given_fitted:
            self._adopt(copy.copy(manifold))

    def fit(self, states: Any) -> Self:
        rows = np.transpose(states)
        if not self._is_given_fitted:
            # Estimators take complex values only as labelled fields.
            data = xr.DataArray(rows, dims=("snapshot", "cell")) if np.iscomplexobj(rows) else rows
            self._adopt(clone(self.manifold).fit(data, groups=_run_numbers(rows)))
        return self

    def _adopt(self, manifold: Any) -> None:
        self.manifold_, layout = manifold, manifold.layout_
        self._is_complex = layout is not None and any(field.is_complex for field in layout.fields)
        self._size = layout.n_cells if self._is_complex else manifold.n_features_in_

    def _fitted(self) -> Any:
        if not hasattr(self, "manifold_"):
            raise NotFittedError("This adapter's manifold is not fitted yet. Call fit first.")
        return self.manifold_

    def _encode(self, states: Any) -> Matrix:
        """(N, n) → (r, n), or (N,) → (r,)."""
        latent = self._fitted().transform(np.atleast_2d(np.transpose(states)))
        return latent[0] if np.ndim(states) == 1 else latent.T

    def _decode(self, latent: Any, **options: Any) -> Matrix:
        """(r, n) → (N, n), or (r,) → (N,). Where the peer's model blew up, the state is NaN."""
        manifold = self._fitted()
        if self._is_complex:  # or real and imaginary parts would come side by side
            options.setdefault("cells", np.arange(self._size))
        points = np.atleast_2d(np.real(latent).T)
        is_finite = np.isfinite(points).all(axis=1)
        rows = manifold.inverse_transform(np.where(is_finite[:, None], points, 0.0), **options)
        rows = rows.reshape(len(points), -1)
        rows[~is_finite] = np.nan
        return rows[0] if np.ndim(latent) == 1 else rows.T


class _OpinfBasis(_InColumns):
    def _adopt(self, manifold: Any) -> None:
        super()._adopt(manifold)
        self.full_state_dimension = self._size
        self.reduced_state_dimension = manifold.n_components_
        self._origin: Vector = np.zeros(manifold.n_components_)
        if getattr(manifold, "encoder", "linear") == "linear" and isinstance(manifold._codec, Codec):
            self._origin = self._encode(np.zeros(self._size, complex if self._is_complex else float))
        else:
            logger.warning(
                "This manifold's encoder is not linear, so it cannot compress time derivatives. "
                "Give opinf a ddt_estimator or a discrete model, and no derivatives."
            )

    def compress(self, states: Any) -> Matrix:
        return (self._encode(states).T - self._origin).T

    def decompress(self, states_compressed: Any, locs: Any = None) -> Matrix:
        self._fitted()
        latent = (np.transpose(states_compressed) + self._origin).T
        if locs is None:
            return self._decode(latent)
        return self._decode(latent, cells=np.arange(self.full_state_dimension)[locs])

    def __reduce__(self) -> tuple[Any, ...]:
        return opinf_basis, (self.manifold,), vars(self)


class _EzyrbReduction(_InColumns):
    def transform(self, X: Any) -> Matrix:
        return self._encode(X)

    def inverse_transform(self, X: Any) -> Matrix:
        return self._decode(X)

    reduce, expand = transform, inverse_transform

    def __reduce__(self) -> tuple[Any, ...]:
        return ezyrb_reduction, (self.manifold,), vars(self)


def _run_numbers(rows: Matrix) -> Indices | None:
    """Each row's run, if the peer has joined several. Tuning must hold out whole runs, not single times."""
    if rows.ndim != 2 or len(rows) < 2 * _SHORTEST_RUN:
        return None
    blocks = (rows[block.start : block.stop + 1] for block in slices(len(rows) - 1, 256))
    steps = np.concatenate([np.linalg.norm(np.diff(block, axis=0), axis=1) for block in blocks])
    # Not SciPy's median_filter, which corrupts memory on such a window in version 1.15.
    is_jump = steps > _JUMP * np.median(sliding_window_view(np.pad(steps, 1, "reflect"), 3), axis=1)
    numbers = np.concatenate([[0], np.cumsum(is_jump)])
    return numbers if is_jump.any() and np.bincount(numbers).min() >= _SHORTEST_RUN else None
