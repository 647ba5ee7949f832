"""Real solvers' files, against counts and singular values that were found with their own tools."""

import json

import numpy as np

from kernel_manifolds.io.snapshots import open_snapshots


def test_every_sample_has_its_expected_size_and_singular_value(shared, vtk):
    for sample in json.loads(shared("samples/expected.json").read_text()):
        paths, *flags = sample["arguments"].split(" --")
        options = {flag.split()[0].replace("-", "_"): flag.split()[1] for flag in flags}
        [field] = open_snapshots([shared("samples") / path for path in paths.split()], **options).values()
        rows = field.values.reshape(len(field), -1).astype(float)
        assert rows.shape == (sample["n_snapshots"], sample["n_values"]), sample
        assert np.isclose(np.linalg.norm(rows - rows.mean(axis=0), 2), sample["sigma_1"], rtol=1e-6), sample
