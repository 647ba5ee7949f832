"""The peers of `peers.py`, each behind `fit`, `transform` and `inverse_transform`.

The PODs take snapshots. The others take centred POD coordinates, and list what there is to tune: `families`
are searched one by one, and within each the ordered values of its `axes`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
import opinf
from pymor.algorithms.pod import pod
from pymor.algorithms.rand_la import randomized_svd
from pymor.core.logger import set_log_levels
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy.interpolate import RBFInterpolator
from sklearn.decomposition import KernelPCA
from sklearn.neural_network import MLPRegressor

from kernel_manifolds.arrays import Matrix, Vector

set_log_levels({"pymor": "ERROR"})

PENALTIES = 10.0 ** np.arange(-14, 3, 2)
SHAPES = 10.0 ** np.arange(-2.5, 2.1, 0.5)


@contextmanager
def centred_in_place(snapshots: Matrix) -> Iterator[Vector]:
    """Yields the mean. A centred copy would count against the peer's memory."""
    mean = snapshots.mean(axis=0)
    snapshots -= mean
    try:
        yield mean
    finally:
        snapshots += mean


def spread(points: Matrix) -> float:
    """The root-mean-square distance from the mean."""
    return float(np.sqrt(points.var(axis=0).sum()))


class OpinfPOD:
    """With its randomized solver, which at these r is faster than its default and as accurate."""

    def __init__(self, r: int) -> None:
        self.basis = opinf.basis.PODBasis(r, max_vectors=r, svdsolver="randomized", random_state=0)

    def fit(self, snapshots: Matrix) -> Self:
        with centred_in_place(snapshots) as self.mean:
            self.basis.fit(snapshots.T)
        return self

    def transform(self, snapshots: Matrix) -> Matrix:
        return self.basis.compress((snapshots - self.mean).T).T

    def inverse_transform(self, latent: Matrix) -> Matrix:
        decoded = self.basis.decompress(latent.T).T
        decoded += self.mean
        return decoded


class PymorPOD:
    """With its default, the method of snapshots, or its randomized SVD."""

    def __init__(self, r: int, randomized: bool) -> None:
        self.r, self.randomized = r, randomized

    def fit(self, snapshots: Matrix) -> Self:
        with centred_in_place(snapshots) as self.mean:
            if self.randomized:
                operator = NumpyMatrixOperator(snapshots.T)
                self.basis, *_ = randomized_svd(operator, self.r, power_iterations=4, oversampling=10)
            else:
                self.basis, _ = pod(NumpyVectorSpace.from_numpy(snapshots.T), modes=self.r)
        return self

    def transform(self, snapshots: Matrix) -> Matrix:
        return NumpyVectorSpace.from_numpy((snapshots - self.mean).T).inner(self.basis)

    def inverse_transform(self, latent: Matrix) -> Matrix:
        decoded = self.basis.lincomb(latent.T).to_numpy().T
        decoded += self.mean
        return decoded


class KernelPCAInverse:
    """scikit-learn's KernelPCA with the RBF kernel.

    Its one γ serves both the encoder and the learned inverse. Scaling the data as well lets the search set
    the two apart, each as γ times the squared spread of that kernel's inputs.
    """

    families = ({},)
    max_modes = None

    @staticmethod
    def axes() -> dict[str, Vector]:
        return {"encoder_gamma": 10.0 ** np.arange(-5, 2), "inverse_gamma": SHAPES, "alpha": PENALTIES}

    def __init__(self, r: int, encoder_gamma: float, inverse_gamma: float, alpha: float) -> None:
        # A wide kernel gives latent points whose squared spread is about 2 encoder_gamma.
        gamma = inverse_gamma / min(1.0, 2 * encoder_gamma)
        self.scale = np.sqrt(encoder_gamma / gamma)
        self.model = KernelPCA(
            r,
            kernel="rbf",
            gamma=gamma,
            alpha=alpha,
            fit_inverse_transform=True,
            eigen_solver="arpack",
            random_state=0,
        )

    def fit(self, coordinates: Matrix) -> Self:
        self.factor = self.scale / spread(coordinates)
        self.model.fit(self.factor * coordinates)
        return self

    def transform(self, coordinates: Matrix) -> Matrix:
        return self.model.transform(self.factor * coordinates)

    def inverse_transform(self, latent: Matrix) -> Matrix:
        return self.model.inverse_transform(latent) / self.factor


class PODWithRBFInterpolator:
    """SciPy's RBFInterpolator from the first r coordinates to the others."""

    shaped = ("gaussian", "inverse_multiquadric")
    families = tuple(
        {"kernel": name} for name in (*shaped, "linear", "thin_plate_spline", "cubic", "quintic")
    )
    max_modes = None

    @classmethod
    def axes(cls, kernel: str) -> dict[str, Vector]:
        # Each input is divided by its range to the power `whitening`: 0 keeps distances, 1 is the paper's.
        axes = {"smoothing": PENALTIES, "whitening": np.array([0, 0.5, 1])}
        return axes | ({"epsilon": SHAPES} if kernel in cls.shaped else {})

    def __init__(self, r: int, whitening: float, **options: object) -> None:
        self.r, self.whitening, self.options = r, whitening, options

    def fit(self, coordinates: Matrix) -> Self:
        latent, others = np.hsplit(coordinates, [self.r])
        self.units = np.ptp(latent, axis=0) ** self.whitening
        self.units *= spread(latent / self.units)
        self.model = RBFInterpolator(latent / self.units, others, **self.options)
        return self

    def transform(self, coordinates: Matrix) -> Matrix:
        return coordinates[:, : self.r]

    def inverse_transform(self, latent: Matrix) -> Matrix:
        return np.hstack([latent, self.model(latent / self.units)])


class Autoencoder:
    """A tanh network with hidden layers of (width, r, width, width, width), by Adam with a falling rate."""

    families = ({},)
    max_modes = 100
    tuning_steps, final_steps, batch = 1200, 20000, 64

    @staticmethod
    def axes() -> dict[str, Vector]:
        return {"width": np.array([64, 128]), "rate": np.array([1e-3, 3e-3, 1e-2])}

    def __init__(self, r: int, width: int, rate: float, steps: int = tuning_steps) -> None:
        self.rate, self.steps = rate, steps
        self.model = MLPRegressor(
            hidden_layer_sizes=(width, r, width, width, width),
            activation="tanh",
            alpha=0.0,
            batch_size=self.batch,
            n_iter_no_change=steps,
            warm_start=True,
            random_state=0,
        )

    def fit(self, coordinates: Matrix) -> Self:
        # One factor for all the coordinates, so that the loss is the error that the table shows.
        self.factor = 3 / spread(coordinates)
        scaled = (self.factor * coordinates).astype(np.float32)
        epochs = max(1, self.steps * self.batch // (3 * len(scaled)))
        for share in (1, 0.3, 0.05):
            self.model.set_params(learning_rate_init=share * self.rate, max_iter=epochs).fit(scaled, scaled)
        return self

    def _layer(self, index: int, values: Matrix) -> Matrix:
        return values @ self.model.coefs_[index] + self.model.intercepts_[index]

    def transform(self, coordinates: Matrix) -> Matrix:
        return np.tanh(self._layer(1, np.tanh(self._layer(0, self.factor * coordinates))))

    def inverse_transform(self, latent: Matrix) -> Matrix:
        for index in 2, 3, 4:
            latent = np.tanh(self._layer(index, latent))
        return self._layer(5, latent) / self.factor
