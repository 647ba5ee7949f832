"""Tunes a peer of `peers.py` on training data alone, and stands it on the shared POD."""

import itertools
import math
from functools import cache
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import ArpackError

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.pod.modes import Modes

# The search sees at most this many snapshots and coordinates. The final fit sees them all.
SEARCH_SNAPSHOTS = 1300
SEARCH_MODES = 200

Fold = tuple[Matrix, Matrix]


def make_folds(coordinates: Matrix, groups: Indices | None) -> list[Fold]:
    """(kept, held out) pairs: two that hold out interior runs, or without runs one random fifth."""
    stride = math.ceil(len(coordinates) / SEARCH_SNAPSHOTS)
    if groups is None:
        coordinates = coordinates[::stride]
        masks = [np.random.default_rng(0).permutation(len(coordinates)) % 5 == 0]
    else:
        runs = np.unique(groups)
        rows = np.concatenate([np.flatnonzero(groups == run)[::stride] for run in runs])  # the same times
        coordinates = coordinates[rows]
        masks = [np.isin(groups[rows], runs[len(runs) // 4 + k : -1 : len(runs) // 2]) for k in (0, 1)]
    return [(coordinates[~held], coordinates[held]) for held in masks]


def column_errors(peer: type, r: int, settings: dict, fold: Fold, n_modes: int | None) -> Vector:
    """The squared error of each held-out coordinate, over their sum of squares."""
    kept, held = (part[:, :n_modes] for part in fold)
    model = peer(r, **settings).fit(kept)
    return np.sum((model.inverse_transform(model.transform(held)) - held) ** 2, axis=0) / np.sum(fold[1] ** 2)


def search_family(peer: type, r: int, family: dict, folds: list[Fold]) -> tuple[float, dict]:
    """Descend on the grid from its middle, along one axis or two at a time, while that gains 1%."""
    axes = peer.axes(**family)
    lengths = np.array([len(values) for values in axes.values()])

    def settings(point: tuple[int, ...]) -> dict:
        return family | {
            name: values[k].item() for (name, values), k in zip(axes.items(), point, strict=True)
        }

    @cache
    def loss(point: tuple[int, ...]) -> float:
        if min(point) < 0 or (point >= lengths).any():
            return math.inf
        try:
            errors = [column_errors(peer, r, settings(point), fold, SEARCH_MODES).sum() for fold in folds]
        except (ValueError, ArpackError):  # singular at these settings
            return math.inf
        # A geometric mean, so that one hard run does not decide.
        return float(np.nan_to_num(np.mean(np.log(errors)) / 2, nan=math.inf))

    moves = [np.array(move) for move in itertools.product((0, -1, 1), repeat=len(axes))]
    single, double = ([move for move in moves if np.count_nonzero(move) == n] for n in (1, 2))
    point = tuple(lengths // 2)
    while True:
        better = (tuple(point + m) for m in single + double if loss(tuple(point + m)) < loss(point) - 0.01)
        if (step := next(better, None)) is None:
            return loss(point), settings(point)
        point = step


def tune(peer: type, r: int, coordinates: Matrix, groups: Indices | None) -> tuple[dict, int]:
    """The best settings, and the number of leading coordinates that are worth modelling."""
    folds = make_folds(coordinates, groups)
    _, best = min((search_family(peer, r, family, folds) for family in peer.families), key=lambda x: x[0])
    if peer.max_modes is not None:
        return best, min(peer.max_modes, coordinates.shape[1])
    # Leaving a coordinate out costs its whole size.
    losses = 0.0
    for fold in folds:
        sizes = np.sum(fold[1] ** 2, axis=0) / np.sum(fold[1] ** 2)
        left_out = np.append(np.cumsum(sizes[::-1])[-2::-1], 0.0)
        losses += np.log(np.cumsum(column_errors(peer, r, best, fold, None)) + left_out)
    return best, r + 1 + int(np.argmin(losses[r:]))


class OnSharedPOD:
    """A peer that works on POD coordinates, as an encoder and decoder of snapshots."""

    def __init__(self, peer: type, r: int) -> None:
        self.peer, self.r = peer, r

    def fit_modes(self, modes: Modes) -> Self:
        coordinates = modes.training.values
        self.settings, n_modes = tune(self.peer, self.r, coordinates, modes.training.groups)
        if hasattr(self.peer, "final_steps"):
            self.settings["steps"] = self.peer.final_steps
        self.offset, self.basis = modes.offset, modes.basis[:n_modes]
        while True:
            try:
                self.model: Any = self.peer(self.r, **self.settings).fit(coordinates[:, :n_modes])
                return self
            except np.linalg.LinAlgError:
                # A penalty near round-off can serve the search's snapshots, and fail on all of them.
                penalty = "alpha" if "alpha" in self.settings else "smoothing"
                if self.settings[penalty] >= 1:
                    raise
                self.settings[penalty] *= 10

    def transform(self, snapshots: Matrix) -> Matrix:
        return self.model.transform((snapshots - self.offset) @ self.basis.T)

    def inverse_transform(self, latent: Matrix) -> Matrix:
        decoded = self.model.inverse_transform(latent) @ self.basis
        decoded += self.offset
        return decoded
