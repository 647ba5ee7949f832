"""The size of a page with sliders, and the processor time of its redraw, for a torus of 10⁵ cells."""

import runpy
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.stats import qmc

from kernel_manifolds import Surrogate
from kernel_manifolds.explore.page import write_page
from kernel_manifolds.fields.mesh import Grid
from kernel_manifolds.kernels import RBF

REDRAWS = 20
SLIDE = """{
  const slider = document.querySelector("input[type=range]");
  slider.value = %d;
  slider.dispatchEvent(new Event("input"));
}"""


def torus_model() -> Surrogate:
    """32 runs of a vector and a scalar, which circle a spot whose place and width are the parameters."""
    around, across = np.meshgrid(np.linspace(0, 2 * np.pi, 501), np.linspace(0, 2 * np.pi, 201))
    radius = 2 + 0.8 * np.cos(across)
    points = np.stack([radius * np.cos(around), radius * np.sin(around), 0.8 * np.sin(across)], axis=-1)
    mesh = Grid.of_points((501, 201), points.reshape(-1, 3)).unstructured()
    angle, width = qmc.scale(qmc.Sobol(2, seed=0).random(32), [-1.5, 1], [0, 2]).T
    away = mesh.centres() - np.column_stack([2 * np.cos(angle), 2 * np.sin(angle), 0 * angle + 1])[:, None]
    spot = np.exp(-(away**2).sum(axis=-1) / width[:, None] ** 2)
    fields = {
        "U": (("snapshot", "element", "component"), np.cross(away, [1, 1, 1]) * spot[..., None]),
        "p": (("snapshot", "element"), spot),
    }
    model = Surrogate(RBF("gaussian", 1.0), 1e-10, transport=False, on_suspect="ignore")
    return model.fit({"angle": angle, "width": width}, xr.Dataset(fields, mesh.coords()))


def main(folder: Path) -> None:
    model, page = torus_model(), folder / "torus.html"
    size = write_page(model, page, "torus")
    print(f"{model.n_modes_} modes: {size / 1e6:.1f} MB")
    driver = runpy.run_path(str(Path(__file__).parents[1] / "tests/explore/conftest.py"))
    browser = driver["Browser"](folder / "profile")

    def seconds() -> float:
        metrics = browser.send("Performance.getMetrics")["metrics"]
        return next(own["value"] for own in metrics if own["name"] == "ThreadTime")

    for view in "variable=p", "variable=U", "variable=p&view=error", "variable=U&view=error":
        browser.open(f"{page.as_uri()}#{view}")
        browser.send("Performance.enable")
        spent = []
        for step in range(REDRAWS):
            start = seconds()
            browser.run(SLIDE % (10 * step))
            spent.append(seconds() - start)
        print(f"{view}: a median of {1e3 * np.median(spent):.0f} ms for a redraw")
    browser.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        main(Path(scratch))
