"""The page in Chromium. Its values are those of the CSV files that it saves."""

import io
import re
from dataclasses import replace
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import colormaps

from kernel_manifolds import POD, FeatureManifold, KernelManifold, Surrogate, TransportManifold
from kernel_manifolds.explore import contents
from kernel_manifolds.explore.page import write_page
from kernel_manifolds.fields.mesh import Grid
from kernel_manifolds.kernels import RBF, Polynomial, Powers
from kernel_manifolds.kernels.rbf import PROFILES
from kernel_manifolds.kernels.warped import Warped

pytestmark = pytest.mark.xdist_group("explore")

X = np.linspace(0, 1, 30)
AWKWARD = '=1+1</script><b id="injected">&"'
GIVEN = {"kernel": RBF("gaussian", 0.7), "regularization": 1e-9, "transport": False}


class Page:
    def __init__(self, browser, path):
        self.browser, self.path, self.run = browser, path, browser.run

    def open(self, at=None, width=1200, **settings):
        settings |= {f"at.{name}": value for name, value in (at or {}).items()}
        self.browser.open(f"{self.path.as_uri()}#{urlencode(settings)}", width)
        return self

    def text(self, selector):
        return self.run(f"document.querySelector({selector!r}).innerText")

    def saved(self, button="save"):
        text = self.run(f"document.getElementById({button!r}).click(); saved.text()")
        return pd.read_csv(io.StringIO(text))

    def press(self, selector, key, code=0, modifiers=0):
        self.run(f"document.querySelector({selector!r}).focus()")
        for kind in "rawKeyDown", "keyUp":
            self.browser.send(
                "Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code, modifiers=modifiers
            )

    def drag(self, right=0):
        """From the picture's middle. Without a way to go, it is a click."""
        box = self.run("picture.getBoundingClientRect().toJSON()")
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        for kind, shift in ("mousePressed", 0), ("mouseMoved", right), ("mouseReleased", right):
            self.browser.send(
                "Input.dispatchMouseEvent", type=kind, x=x + shift, y=y, button="left", buttons=1
            )

    def probe(self):
        """The coordinates and the value that the probe names."""
        return [float(number) for number in re.findall(r"= ([-+\d.e]+)", self.text("#probe"))]


@pytest.fixture
def page_of(browser, tmp_path):
    def write(model, title="model", **options):
        write_page(model, tmp_path / "page.html", title, **options)
        return Page(browser, tmp_path / "page.html")

    return write


def assert_agree(found, expected, share=1e-4):
    expected = np.asarray(expected).ravel()
    np.testing.assert_allclose(
        found, expected, rtol=0, atol=share * (np.nanmax(expected) - np.nanmin(expected))
    )


@pytest.fixture(scope="module")
def study():
    """A category and two numbers give a vector, a clipped scalar with a hole and a result, in time."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"rate": np.geomspace(0.1, 10, 18), AWKWARD: rng.permutation(18) / 17, "wall": ["rough", AWKWARD] * 9}
    )
    rate, shift, rough = (
        xr.DataArray(own, dims="snapshot")
        for own in (*table.values.T[:2].astype(float), table.wall == "rough")
    )
    x, y, time = (
        xr.DataArray(own, {name: own}) for name, own in {"x": 2 * X, "y": X[::2], "time": X[:3]}.items()
    )
    wave = np.sin(3 * x + shift + 9 * time) * np.exp(-rate * y) + rough
    fields = xr.Dataset(
        {
            "U": xr.concat([wave, 1e5 + wave * y], "component").transpose("snapshot", "time", "y", "x", ...),
            AWKWARD: np.maximum(wave, 0).where((x > 0.3) | (y > 0.3)).transpose("snapshot", "x", "time", "y"),
            "drag": (np.log(rate) + shift * rough).assign_attrs(units="N"),
        }
    ).drop_vars("snapshot")
    warped = Warped(RBF("gaussian", 0.5), [4.0, -1.0, 0, 0], np.linalg.qr(rng.normal(size=(4, 4)))[0])
    return Surrogate(warped, 1e-10, transport=False, on_suspect="ignore").fit(table, fields)


AT = {"rate": 0.7, AWKWARD: 0.45, "wall": AWKWARD}


def test_fields_results_and_error_bars_agree_with_predict(page_of, study):
    page = page_of(study).open(AT | {"time": f"{X[2]:.6g}"})
    fields, std = (own.isel(snapshot=0, time=2) for own in study.predict(AT, return_std=True))
    table = page.saved()
    assert_agree(table.x, np.tile(2 * X, 15))
    for index, name in enumerate(["U_x", "U_y"]):
        assert_agree(table[name], fields.U[..., index])
        assert_agree(table[f"{name}_std"], std.U[..., index], 0.01)
    results = page.saved("save-results").iloc[0]
    assert results["drag (N)"] == pytest.approx(float(fields.drag), 1e-6)
    assert results["drag_std (N)"] == pytest.approx(float(std.drag), 1e-3)
    assert results["wall"] == f"'{AWKWARD}"

    clipped = page.open(AT | {"time": f"{X[2]:.6g}"}, variable=AWKWARD).saved()[f"'{AWKWARD}"]
    assert_agree(clipped, fields[AWKWARD].T)
    assert clipped.min() == 0 and clipped.isna().any()


def test_names_stay_text_and_nothing_is_fetched_on_a_phone(page_of, study):
    page = page_of(study, AWKWARD).open(AT, width=360, variable=AWKWARD, probe=100)
    assert page.text("h1") == AWKWARD and AWKWARD in page.text("#probe")
    assert page.run("document.querySelectorAll('#injected').length") == 0
    assert page.run("document.documentElement.scrollWidth") <= 360
    requests = [own["request"]["url"] for own in page.browser.seen("Network.requestWillBeSent")]
    assert [url for url in requests if not url.startswith("data:")] == [page.path.as_uri()]


def test_a_click_probes_the_value_whose_colour_is_under_it(page_of, study):
    page = page_of(study).open(AT, component="x", rescale=1)
    colour = page.run(
        "[...picture.getContext('2d').getImageData(picture.width/2, picture.height/2, 1, 1).data]"
    )
    field = study.predict(AT).U.isel(snapshot=0, time=0, component=0)
    share = (field.interp(x=1, y=X[14]) - field.min()) / (field.max() - field.min())
    assert colour == pytest.approx(colormaps["viridis"](float(share), bytes=True), abs=4)
    page.drag()
    x, y, value = page.probe()
    assert (x, y) == pytest.approx((1, X[14]), abs=0.04)
    assert value == pytest.approx(float(field.sel(x=x, y=y, method="nearest")), abs=1e-3)
    for _ in range(5):
        page.press("#picture", "ArrowUp", 38)
    assert page.probe()[1] > y


def test_the_keyboard_and_the_player_change_the_address_which_restores_them(page_of, study):
    page = page_of(study).open(AT)
    page.press("input[type=range]", "End", 35)
    page.run("document.querySelector('.slider:last-child button').click()")
    page.run("new Promise(done => setInterval(() => /time=0\\./.test(location.hash) && done(), 20))")
    page.run("document.querySelector('.slider:last-child button').click()")
    address = page.run("new Promise(done => setTimeout(() => done(location.href), 500))")
    table = page.saved()
    assert "at.rate=10&" in address
    page.browser.open(address)
    assert page.saved().equals(table)


def test_it_says_when_the_sliders_are_far_from_the_runs(page_of):
    diagonal = np.column_stack([X[::3], X[::3] ** 2])
    page = page_of(Surrogate(**GIVEN, on_suspect="ignore").fit(diagonal, np.sin(diagonal[:, :1] + X)))
    assert "Outside the training range: x0." in page.open({"x0": 1.5}).text("#warning")
    assert "far from" in page.open({"x0": 0.1, "x1": 0.8}).text("#warning")
    page.run("nearest.click()")
    assert page.text("#warning") == ""


def test_error_bars_of_a_tuned_model_on_a_grid_of_runs(page_of):
    grid = np.array([(a, b) for a in np.linspace(1, 2, 5) for b in np.linspace(0, 1, 6)])
    model = Surrogate().fit(grid, np.sin(3 * grid[:, :1] * X + grid[:, 1:]))
    values, std = model.predict([[1.33, 0.47]], return_std=True)
    table = page_of(model).open({"x0": 1.33, "x1": 0.47}).saved()
    assert_agree(table.field, values)
    assert_agree(table.field_std, std, 0.03)


def test_a_solid_shows_its_moving_surface_and_turns(page_of):
    cube, sizes = Grid.of_axes([np.linspace(-1, 1, 6)] * 3).unstructured(), np.linspace(1, 2, 5)
    runs = [
        xr.Dataset({"T": ("element", size * cube.centres()[:, 0] + cube.centres()[:, 2])}, cube.coords())
        for size in sizes
    ]
    runs = [
        run.assign_coords(points=run.points * [size, 1, 1]) for run, size in zip(runs, sizes, strict=True)
    ]
    model = Surrogate(**GIVEN).fit({"size": sizes}, runs)
    page = page_of(model).open({"size": 1.6}, turn=0, tilt=0)
    table = page.saved()
    assert len(table) == 5**3 - 3**3
    assert_agree(table.x, 1.6 * cube.centres()[table.cell, 0])
    assert_agree(table["T"], model.predict({"size": 1.6})["T"].values[0, table.cell])
    page.drag()
    assert page.probe()[:3] == pytest.approx([0.8 * 1.6, 0, 0], abs=1e-3)
    page.drag(225)  # a quarter turn
    page.drag()
    assert page.probe()[:3] == pytest.approx([0, -0.8, 0], abs=1e-3)


PULSES = np.exp(-20 * (X - np.linspace(0.2, 0.8, 40)[:, None]) ** 2)
EVERY_KERNEL = sum((0.5 * RBF(name, [0.7, 1.1]) for name in PROFILES), Polynomial(2) * RBF("gaussian"))


@pytest.mark.parametrize(
    "model",
    [
        POD(2),
        FeatureManifold(2, 5, regularization=1e-6),
        FeatureManifold(2, 5, Powers(2, 3), regularization=1e-6),
        KernelManifold(2, 9, EVERY_KERNEL, 1e-3, normalize=False),
        KernelManifold(2, 9, RBF("gaussian", 0.1), 1e-11, normalize=True),
    ],
    ids=["pod", "quadratic", "powers", "every kernel", "huge coefficients"],
)
def test_a_manifold_decodes_its_sliders(page_of, model):
    latent = model.fit(PULSES).transform(PULSES)[13] + 0.02
    page = page_of(model).open({"q1": latent[0], "q2": latent[1]})
    assert_agree(page.saved().field, model.inverse_transform(latent))
    assert "stored" not in page.text("body")


def test_a_correction_fades_beyond_its_trust_radius(page_of):
    model = KernelManifold(2, 9, RBF("gaussian", 1.0), 1e-6, normalize=False).fit(PULSES)
    latent = 0.7 * model.transform(PULSES)[20]
    whole = model.inverse_transform(latent)
    model._codec = replace(model._codec, correction=replace(model._codec.correction, trust_radius=0.2))
    faded = model.inverse_transform(latent)
    assert min(np.ptp(faded - whole), np.ptp(faded - model.offset_ - latent @ model.basis_)) > 0.005
    assert_agree(page_of(model).open({"q1": latent[0], "q2": latent[1]}).saved().field, faded)


def test_transport_is_shown_by_stored_predictions(page_of):
    places = np.linspace(0.3, 0.7, 5)
    fronts = xr.DataArray(np.tanh((X - places[:, None]) / 0.05), {"x": X}, ("snapshot", "x"), name="u")
    model = Surrogate(transport=True).fit({"place": places}, fronts)
    page = page_of(model).open({"place": 0.443})
    values, std = model.predict({"place": 0.44}, return_std=True)
    assert "21 stored predictions" in page.text("body")
    assert page.run("document.querySelector('input[type=number]').value") == "0.44"
    assert_agree(page.saved().u, values)
    assert_agree(page.saved().u_std, std, 0.01)


def test_a_transport_manifold_steps_between_its_key_snapshots(page_of):
    fronts = xr.DataArray(PULSES[::8], {"x": X}, ("snapshot", "x"), name="u")
    model = TransportManifold(1).fit(fronts)
    page = page_of(model).open()
    page.press("input[type=range]", "End", 35)
    assert_agree(page.saved().u, fronts[int(model.transform(fronts).values.argmax())], 1e-3)


def test_complex_values_on_scattered_points(page_of):
    coords = {"x": ("probe", X), "y": ("probe", np.sin(9 * X))}
    waves = xr.DataArray(np.exp(1j * (3 * X + X[::4, None])), coords, ("snapshot", "probe"), name="p")
    model = Surrogate(**GIVEN).fit(X[::4, None], waves)
    table = page_of(model).open({"x0": 0.5}).saved()
    assert_agree(table.y, np.sin(9 * X))
    assert_agree(table.p_imaginary, model.predict([[0.5]]).imag)


def test_a_large_model_loses_times_and_then_is_refused(study, tmp_path, monkeypatch, caplog):
    size = sum(own.basis.size for own in study._variables)
    monkeypatch.setattr(contents, "MOST_VALUES", size)
    write_page(study, tmp_path / "thin.html", "")
    assert "one in 2 of the 3 times" in caplog.text
    monkeypatch.setattr(contents, "MOST_VALUES", size // 3)
    with pytest.raises(ValueError, match="too large for a page"):
        write_page(study, tmp_path / "none.html", "")
    assert not (tmp_path / "none.html").exists()
