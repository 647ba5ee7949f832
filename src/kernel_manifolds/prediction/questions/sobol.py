"""Sobol indices: each parameter's share of the variance."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.checks import check_count
from kernel_manifolds.fields.rows import Fields
from kernel_manifolds.fields.samples import Samples
from kernel_manifolds.prediction.questions.quantities import Box, Entries, Quantity

if TYPE_CHECKING:
    from kernel_manifolds.prediction.surrogate import Surrogate

# Independent designs, whose scatter gives the intervals. A bootstrap would take Sobol points for random ones.
_REPEATS = 8


def _design(box: Box, count: int, seed: int) -> Matrix:
    """Saltelli's (d + 2, n, d) points: A, B, and A with each column in turn from B. n is a power of 2."""
    fractions = stats.qmc.Sobol(2 * len(box), rng=seed).random_base2(max(1, count - 1).bit_length())
    first, second = map(box, np.hsplit(fractions, 2))
    return np.array([first, second, *np.where(np.eye(len(box), dtype=bool)[:, None], second, first)])


def sobol_table(quantity: Quantity, box: Box, n_samples: int) -> pd.DataFrame:
    repeats, count = [], check_count("n_samples", n_samples, 8 * _REPEATS) // _REPEATS
    for seed in range(_REPEATS):
        values = np.array([[quantity(points)] for points in _design(box, count, seed)])
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise ValueError(f"{quantity.name} does not vary within the bounds, so it has no shares.")
        # Each twice, since SciPy fails on a single index.
        values = values.repeat(2, axis=1)
        outputs = {"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}
        found = stats.sobol_indices(func=outputs, n=values.shape[-1])
        repeats.append([found.first_order[0], found.total_order[0]])
    means = np.mean(repeats, axis=0).reshape(2, -1)
    widths = stats.t.ppf(0.975, _REPEATS - 1) * stats.sem(repeats).reshape(2, -1)
    columns = {
        name + end: np.clip(mean + sign * width, 0, 1)
        for name, mean, width in zip(("first_order", "total_order"), means, widths, strict=True)
        for end, sign in (("", 0), ("_low", -1), ("_high", 1))
    }
    return pd.DataFrame(columns, pd.Index(box.space.labels, name="parameter"))


def sobol_map(model: "Surrogate", box: Box, n_samples: int) -> Fields:
    """Each value's total indices, by Jansen's formula. Its sums grow block by block, which SciPy's cannot."""
    entries = Entries(model, np.arange(model._schema.n_columns))
    design = _design(box, check_count("n_samples", n_samples, 8), 0)
    origin, n = entries.predict(design[0, :1]), design.shape[1]
    jumps, sums = np.zeros((len(box), origin.size)), np.zeros((2, origin.size))
    for block in entries.blocks(n):
        first, second = (entries.predict(points) - origin for points in design[:2, block])
        sums += [np.sum(first + second, axis=0), np.sum(first**2 + second**2, axis=0)]
        for total, points in zip(jumps, design[2:, block], strict=True):
            total += np.sum((entries.predict(points) - origin - first) ** 2, axis=0)
    variances = sums[1] / (2 * n) - (sums[0] / (2 * n)) ** 2
    shares = jumps / (2 * n) / np.where(variances > (1e-12 * origin[0]) ** 2, variances, np.inf)
    scales = np.concatenate([np.full(own.stop - own.start, own.scale) for own in model._columns])
    if (samples := model._samples(design[0, :1])) is not None:
        samples = Samples(
            samples.dims, (len(box),), {"parameter": xr.Variable(samples.dims, box.space.labels)}
        )
    fields = model._schema.restore(shares.clip(0, 1) / scales, samples)
    if samples is not None:
        for own in fields.values() if isinstance(fields, xr.Dataset) else [fields]:
            if samples.dims[0] in own.dims:
                own.attrs = {key: value for key, value in own.attrs.items() if key != "units"}
    return fields
