from io import BytesIO

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

from kernel_manifolds.plots.render import Inputs, draw
from kernel_manifolds.plots.style import house_style


@pytest.fixture
def drawn():
    """Draw a figure all the way to pixels, which is when bad text and bad scales raise."""

    def run(name, fields=None, runs=None, problem=None, title="A case"):
        figure = draw(problem, name, Inputs(title, fields or {}, runs or {}))
        with house_style():
            figure.set_layout_engine(None)  # half of the time; the tests of `render` keep it
            figure.savefig(BytesIO(), format="raw", dpi=30)
        return figure

    return run


@pytest.fixture
def texts():
    return lambda figure: "\n".join(text.get_text() for text in figure.findobj(Text))


@pytest.fixture
def states_of():
    """A states file for a dataset's `state`. Each method's error is a tenth of the one before."""

    def build(dataset, methods=("pod",)):
        sizes = xr.DataArray(0.1 ** np.arange(len(methods)), coords={"manifold": list(methods)})
        parts = {"error": sizes * abs(dataset["state"]), "decoded": (1 - sizes) * dataset["state"]}
        return {"states": dataset.assign(parts).assign_attrs(r=2, m=4)}

    return build


@pytest.fixture
def sweeps():
    """One result of each kind, in which the k-th method's error is 10^-k / r."""

    def build(methods=("pod", "kernel_rbf", "greedy_qm", "kernel_auto"), ranks=(2, 4)):
        def labelled(name, labels, values):
            return xr.DataArray(np.asarray(values, float), coords={name: list(labels)})

        r = labelled("r", ranks, ranks)
        error = labelled("manifold", methods, 0.1 ** np.arange(len(methods))) / r
        lambdas = labelled("regularization", [1e-9, 1e-6, 1e-3], [1, 2, 3])
        kernels = labelled("kernel", ["gaussian", "matern_linear"], [0.1, 0.2])
        results = {
            "pod": {"singular_values": ("index", [8.0, 2.0, 1.0, 0.0])},
            "latent": {"error": error, "fit_seconds": 1 / error},
            "augmenting": {"error": error * labelled("m", [3, 6], [1, 1])},
            "regularization": {"error": error * lambdas},
            "rbf": {"error": kernels * labelled("epsilon", [1e-3, 1.0], [1, 2]) * lambdas, "pod_error": 0.5},
            "kernels": {"error": kernels / r, "pod_error": 2 / r},
        }
        attrs = {"metric": "relative_l2", "r": 2, "m": 4}
        return {kind: xr.Dataset(variables, attrs=attrs) for kind, variables in results.items()}

    return build
