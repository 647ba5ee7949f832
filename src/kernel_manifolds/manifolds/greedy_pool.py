"""The ridge residual of every candidate of a greedy step, from one factorisation that they share.

Ridge regression is least squares on [Φ; √λ I]. So every vector here, stored as a row, has M data
entries and then one penalty entry for each chosen feature. Block Gram-Schmidt keeps an orthonormal
basis of the chosen features, and keeps the targets and each candidate's own features orthogonal to it.
What is left for a candidate is a regression on its k + 1 features.
"""

import numpy as np
from scipy.linalg import qr, svd
from scipy.linalg.blas import dgemm

from kernel_manifolds.arrays import EPS, Indices, Matrix, Vector, dots
from kernel_manifolds.machine import require_memory

# Inner products are downdated, which cancels digits. They are taken afresh once a candidate's Gram
# matrix (the identity when fresh) has an eigenvalue this small, or the targets' energy has shrunk so far.
STALE = 1e-7
WHOLE, DATA = 0, 1


class CandidatePool:
    """The first `size` modes that are not chosen yet, each both a candidate and a target.

    Parameters
    ----------
    values : (M, K) ndarray
        Modal coordinates.
    n_steps : int
        The most modes that will be scored together: the chosen ones and a candidate.
    size : int
        At most K.
    lam : float
        The penalty, which must be positive.
    """

    def __init__(self, values: Matrix, n_steps: int, size: int, lam: float) -> None:
        self._values, self._damping = values, np.sqrt(lam)
        self._n_data = len(values)
        n_features = n_steps * (n_steps - 1) // 2
        width = self._n_data + n_features
        require_memory(
            8 * ((size * n_steps + n_features) * width + 6 * size**2 * n_steps),
            f"Choosing {n_steps} modes from pools of {size}",
            "Lower n_candidates or n_components.",
        )
        self._modes = np.arange(size)
        self._open = np.ones(size, dtype=bool)  # a slot closes when no mode is left to refill it
        self._chosen: list[int] = []
        self._basis = np.zeros((n_features, width))
        self._targets = np.zeros((size, width))
        # Feature before slot, so that the features so far of all candidates are one contiguous matrix.
        self._blocks = np.zeros((n_steps, size, width))
        self._own_penalty = np.zeros((size, n_steps, n_steps))  # the entries no other vector has
        # Inner products over whole vectors, and over their data entries alone.
        self._gram = np.zeros((2, size, n_steps, n_steps))
        self._cross = np.zeros((2, size, n_steps, size))

        self._targets[:, : self._n_data] = values[:, :size].T
        self._fresh_energy = self._energy()
        self._append_features(values[:, :size].T ** 2)

    def residuals(self) -> tuple[Indices, Vector, float]:
        """The candidates, the squared residual of each one's fit, and the round-off to allow in these."""
        k, slots = self._block_size, np.flatnonzero(self._open)
        if self._energy() < STALE * self._fresh_energy:
            self._fresh_energy = self._energy()
            for slot in slots.tolist():
                self._measure(slot)
        for slot in slots[np.linalg.eigvalsh(self._gram[WHOLE, slots, :k, :k])[:, 0] < STALE]:
            self._orthonormalise(slot)

        # Through the Cholesky factor, whose condition number is the root of the Gram matrix's.
        whiten = np.linalg.inv(np.linalg.cholesky(self._gram[WHOLE, slots, :k, :k]))
        fit, fit_data = whiten @ self._cross[:, slots, :k]
        gram_data = whiten @ self._gram[DATA, slots, :k, :k] @ whiten.mT
        data = self._targets[:, : self._n_data]
        each = dots(data, data) + np.einsum("ckt,ckt->ct", fit, gram_data @ fit - 2 * fit_data)
        scores = each.sum(axis=1, where=self._open & (slots[:, None] != np.arange(len(data))))
        return self._modes[slots], scores, 100 * EPS / STALE * self._energy()

    def choose(self, mode: int) -> None:
        """Move a candidate to the chosen modes, and let the next mode take its slot."""
        slot = int(np.flatnonzero(self._modes == mode)[0])
        self._deflate(self._extend_basis(slot))
        self._chosen.append(mode)
        following = int(self._modes.max()) + 1
        self._open[slot] = following < self._values.shape[1]
        self._targets[slot] = 0
        self._append_features(self._values[:, self._modes].T * self._values[:, mode])
        if self._open[slot]:
            self._refill(slot, following)

    @property
    def _block_size(self) -> int:
        return len(self._chosen) + 1

    @property
    def _n_features(self) -> int:
        return len(self._chosen) * self._block_size // 2

    @property
    def _width(self) -> int:
        return self._n_data + self._n_features

    def _energy(self) -> float:
        return float(np.vdot(self._targets, self._targets))

    def _project(self, data: Matrix) -> Matrix:
        """What the basis leaves of vectors (n, M) whose penalty entries are zero."""
        basis = self._basis[: self._n_features, : self._width]
        rest = -(data @ basis[:, : self._n_data].T) @ basis
        rest[:, : self._n_data] += data
        return rest

    def _unit_features(self, features: Matrix) -> tuple[Matrix, Vector]:
        """Projected features, and the penalty entry of each, scaled to unit length together."""
        rest = self._project(features)
        lengths = np.sqrt(dots(rest, rest) + self._damping**2)
        return rest / lengths[:, None], self._damping / lengths

    def _refill(self, slot: int, mode: int) -> None:
        k = self._block_size
        self._modes[slot] = mode
        self._targets[slot, : self._width] = self._project(self._values[:, [mode]].T)[0]
        self._cross[:, :, :k, slot] = self._products_with_blocks(self._targets[slot])
        features = self._values[:, [mode, *self._chosen]].T * self._values[:, mode]
        self._blocks[:k, slot, : self._width], penalty = self._unit_features(features)
        self._own_penalty[slot, :k, :k] = np.diag(penalty)
        self._measure(slot)

    def _measure(self, slot: int) -> None:
        """Take a candidate's inner products afresh."""
        k, own = self._block_size, self._own_penalty[slot]
        for part, entries in ((DATA, slice(self._n_data)), (WHOLE, slice(self._n_data, self._width))):
            block = self._blocks[:k, slot, entries]
            self._gram[part, slot, :k, :k] = block @ block.T
            self._cross[part, slot, :k] = block @ self._targets[:, entries].T
        self._gram[WHOLE, slot] += self._gram[DATA, slot] + own @ own.T
        self._cross[WHOLE, slot] += self._cross[DATA, slot]

    def _orthonormalise(self, slot: int) -> None:
        """Only the span of a candidate's features counts, so they may be swapped for a better basis."""
        k, width = self._block_size, self._width
        block, own = self._blocks[:k, slot, :width], self._own_penalty[slot, :k, :k]
        rows = _orthonormal_rows(np.hstack([block, own]))
        block[...], own[...] = rows[:, :width], rows[:, width:]
        self._measure(slot)

    def _extend_basis(self, slot: int) -> Matrix:
        k, p, width = self._block_size, self._n_features, self._width
        basis = self._basis[:p, :width]
        rows = _orthonormal_rows(np.hstack([self._blocks[:k, slot, :width], self._own_penalty[slot, :k, :k]]))
        # A second Gram-Schmidt pass: scaling up what little was left has scaled up its round-off too.
        rows[:, :width] -= rows[:, :width] @ basis.T @ basis
        added = _orthonormal_rows(rows)
        self._basis[p : p + k, : width + k] = added
        return added

    def _deflate(self, added: Matrix) -> None:
        """Take new basis vectors out of the targets and the blocks, and downdate their inner products."""
        (k, width), n_data = added.shape, self._n_data
        added_data, added_penalty = added[:, :n_data], added[:, n_data:]
        targets = self._targets[:, :width]
        share = added @ targets.T
        targets -= share.T @ added
        share_left = added_data @ targets[:, :n_data].T
        overlap = added_data @ added_data.T

        blocks = self._blocks[:k].reshape(-1, self._blocks.shape[2])
        along_data = blocks[:, :n_data] @ added_data.T
        along = along_data + blocks[:, n_data:width] @ added_penalty.T
        # In place, for the blocks take most of the memory. BLAS wants whole rows for that.
        padded = np.pad(added, ((0, 0), (0, blocks.shape[1] - width)))
        dgemm(-1.0, padded.T, along.T, 1.0, blocks.T, overwrite_c=True)

        along, along_data = (part.reshape(k, -1, k).swapaxes(0, 1) for part in (along, along_data))
        mixed = along @ (along_data - along @ overlap / 2).mT
        self._gram[WHOLE, :, :k, :k] -= along @ along.mT
        self._gram[DATA, :, :k, :k] -= mixed + mixed.mT
        self._cross[WHOLE, :, :k] -= along @ share
        self._cross[DATA, :, :k] -= np.dstack([along, along_data]) @ np.vstack([share_left, share])

    def _append_features(self, features: Matrix) -> None:
        """Give each candidate its row of `features` (size, M) as the last of its block."""
        k, width, n_data = self._block_size, self._width, self._n_data
        new, penalty = self._unit_features(features)
        self._blocks[k - 1, :, :width], self._own_penalty[:, k - 1, k - 1] = new, penalty
        self._gram[:, :, k - 1, :k] = self._gram[:, :, :k, k - 1] = self._products_with_blocks(new)
        self._gram[WHOLE, :, k - 1, k - 1] += penalty**2
        on_data = new[:, :n_data] @ self._targets[:, :n_data].T
        self._cross[DATA, :, k - 1] = on_data
        self._cross[WHOLE, :, k - 1] = on_data + new[:, n_data:] @ self._targets[:, n_data:width].T

    def _products_with_blocks(self, vectors: Matrix) -> Matrix:
        """The (2, size, k) inner products of the blocks with one vector, or each with its own."""
        blocks, column = self._blocks[: self._block_size].swapaxes(0, 1), vectors[..., None]
        data, penalty = slice(self._n_data), slice(self._n_data, self._width)
        on_data = blocks[..., data] @ column[..., data, :]
        return np.stack([on_data + blocks[..., penalty] @ column[..., penalty, :], on_data])[..., 0]


def _orthonormal_rows(rows: Matrix) -> Matrix:
    """An orthonormal basis of the rows' span, by matrix products, which are far faster than a tall QR.

    Each pass takes up to 1e7 off the condition number, so a few are enough for any rows of full rank.
    """
    for _ in range(6):
        values, vectors = np.linalg.eigh(rows @ rows.T)
        rows = (vectors / np.sqrt(np.maximum(values, 100 * EPS * values[-1]))).T @ rows
        if values[0] > 1e-2 * values[-1]:
            break
    return rows


class RidgeResiduals:
    """The residuals of ridge fits to `targets` (M, m) on `features` (M, p) and a few features more.

    A ridge residual is W T, with W = λ (ΦΦᵀ + λI)⁻¹. In the left singular vectors of Φ, W is diagonal
    and applies without cancellation, however many features there are. λ must be positive.
    """

    def __init__(self, features: Matrix, targets: Matrix, lam: float) -> None:
        self._damping = np.sqrt(lam)
        self._vectors, singular, _ = svd(features, full_matrices=False)
        self._is_square = len(singular) == len(features)
        outside = np.ones(0 if self._is_square else len(features))
        self._root_weights = np.r_[self._damping / np.hypot(singular, self._damping), outside][:, None]
        self._targets = self._weigh(targets)

    def with_features(self, extra: Matrix) -> Vector:
        """Each target's squared residual norm, the penalty not counted, once `extra` (M, k) has joined."""
        k = extra.shape[1]
        basis, _ = qr(np.vstack([self._weigh(extra), self._damping * np.eye(k)]), mode="economic")
        rest = np.vstack([self._targets, np.zeros((k, self._targets.shape[1]))])
        for _ in range(2):  # the second pass removes the first one's round-off
            rest -= basis @ (basis.T @ rest)
        return np.sum((self._root_weights * rest[:-k]) ** 2, axis=0)

    def _weigh(self, columns: Matrix) -> Matrix:
        """√W times the columns: their coordinates in the singular vectors, then what lies outside those."""
        inside = self._vectors.T @ columns
        if self._is_square:
            return self._root_weights * inside
        outside = columns - self._vectors @ inside
        outside -= self._vectors @ (self._vectors.T @ outside)
        return self._root_weights * np.vstack([inside, outside])
