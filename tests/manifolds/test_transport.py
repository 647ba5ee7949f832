import pickle

import numpy as np
import pytest
import xarray as xr
from sklearn.base import clone

from kernel_manifolds import POD, TransportManifold, load

X, Y = np.linspace(0, 1, 120), np.linspace(0, 0.4, 24)
PLACES, NEW = np.linspace(0.2, 0.7, 5), np.array([0.27, 0.51])


def fronts(places, x=X):
    return xr.DataArray(2 + np.tanh((x - np.array(places)[:, None]) / 0.02), {"x": x}, ("snapshot", "x"), "u")


def flow(places):
    """An oblique front in a masked scalar, a vector stored in another order, and a complex field."""
    front = np.tanh((X + 0.3 * Y[:, None] - np.array(places)[:, None, None]) / 0.03)
    pressure = 1e5 + 1e3 * front
    pressure[:, 10:13, 100:110] = np.nan
    variables = {
        "p": (("snapshot", "y", "x"), pressure),
        "v": (("snapshot", "x", "y", "component"), front.swapaxes(1, 2)[..., None] * [1, -2]),
        "c": (("snapshot", "y", "x"), front * (1 - 3j)),
    }
    return xr.Dataset(variables, {"x": X, "y": Y})


def round_trip(model, data):
    return model.inverse_transform(model.transform(data))


@pytest.fixture(scope="module")
def model():
    return TransportManifold(2).fit(fronts(PLACES))


def test_a_front_in_a_new_place_comes_back_sharp_where_pod_fails(model):
    back = round_trip(model, fronts(NEW))
    xr.testing.assert_allclose(back, fronts(NEW), atol=0.01)
    assert back.min() >= 1 and back.max() <= 3 and (back.diff("x") >= -1e-12).all()
    assert abs(round_trip(POD(4).fit(fronts(PLACES)), fronts(NEW)) - fronts(NEW)).max() > 0.5


def test_the_latent_coordinate_is_the_fronts_place(model):
    q = model.transform(fronts([0.2, 0.3, 0.45, 0.7])).values
    np.testing.assert_allclose((q[:, 0] - q[0, 0]) / (q[-1, 0] - q[0, 0]), [0, 0.2, 0.5, 1], atol=0.02)
    assert not q[:, 1].any()


def test_no_latent_point_decodes_beyond_the_training_values(model):
    wild = model.inverse_transform([[3, 0], [-40, 7], [1e300, 0]])
    assert wild.min() >= 1 and wild.max() <= 3


def test_jacobian_is_the_slope_of_a_travelling_front(model):
    q = model.transform(fronts([0.50, 0.51, 0.52])).values
    by_place = model.jacobian(q[1]) @ (q[2] - q[0]) / 0.02
    np.testing.assert_allclose(by_place, -50 / np.cosh((X - 0.51) / 0.02) ** 2, atol=2.5)
    np.testing.assert_allclose(model.jacobian(q, [61, 3])[1], model.jacobian(q[1])[[61, 3]], atol=1e-4)


def test_score_is_minus_the_weighted_relative_error():
    weights, new = xr.DataArray(1 + 9 * X, {"x": X}), fronts(NEW)
    fitted = TransportManifold(1, weights=weights).fit(fronts(PLACES))
    squares = [
        (weights * (new - other) ** 2).sum()
        for other in (round_trip(fitted, new), fronts(PLACES).mean("snapshot"))
    ]
    assert fitted.score(new) == pytest.approx(-np.sqrt(squares[0] / squares[1]).item())


def test_variables_share_one_warp_and_keep_their_masks_through_a_file(tmp_path):
    TransportManifold(1).fit(flow(PLACES + 0.1)).save(tmp_path / "model.nc")
    fitted, new = load(tmp_path / "model.nc"), flow(NEW + 0.1)
    q = fitted.transform(new)
    back = fitted.inverse_transform(q)
    for name, jump in {"p": 2e3, "v": 4, "c": 6}.items():
        assert back[name].dims == new[name].dims
        assert abs(back[name] - new[name]).mean() < 2e-3 * jump
    np.testing.assert_array_equal(back.p.isnull(), new.p.isnull())
    cells = [45, new.p[0].size + 2101]
    expected = np.column_stack([back.p.values[:, 0, 45], back.v.values.reshape(2, -1)[:, 2101]])
    np.testing.assert_allclose(fitted.inverse_transform(q, cells), expected)


def test_copies_decode_alike(model, tmp_path):
    model.save(tmp_path / "model.nc")
    q = model.transform(fronts(NEW))
    for copy in (
        load(tmp_path / "model.nc"),
        pickle.loads(pickle.dumps(model)),
        clone(model).fit(fronts(PLACES)),
    ):
        xr.testing.assert_identical(copy.inverse_transform(q), model.inverse_transform(q))
        assert copy.tuning_ == model.tuning_


def test_one_coordinate_follows_a_pulse_round_a_periodic_axis_in_any_order():
    def pulses(places):
        values = np.exp(40 * (np.cos(2 * np.pi * (X - np.array(places)[:, None])) - 1))
        return xr.DataArray(values, {"x": X}, ("snapshot", "x"))

    fitted = TransportManifold(1).fit(pulses(np.random.default_rng(0).permutation(9) / 9))
    new = pulses(np.arange(0.04, 1, 1 / 9))
    assert fitted.tuning_.periodic == ["x"]
    xr.testing.assert_allclose(round_trip(fitted, new), new, atol=0.01)


def test_a_coordinate_may_declare_its_period():
    data = fronts(PLACES)
    data.x.attrs["period"] = 1.01
    assert TransportManifold(1).fit(data).tuning_.periodic == ["x"]
    data.x.attrs["period"] = 0.5
    with pytest.raises(ValueError, match="more than its period"):
        TransportManifold(1).fit(data)


def test_an_uneven_descending_grid_read_lazily():
    pytest.importorskip("dask")
    x = (0.45 + np.sinh(np.linspace(2, -2, 150)) / 7).astype(np.float32)
    fitted = TransportManifold(1).fit(fronts(PLACES, x).chunk(snapshot=2, x=70))
    xr.testing.assert_allclose(round_trip(fitted, fronts(NEW, x).chunk(x=70)), fronts(NEW, x), atol=0.02)


def test_threads_change_nothing(model, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    one = model.transform(fronts(NEW))
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.delenv("NUMBA_NUM_THREADS")
    xr.testing.assert_identical(clone(model).fit(fronts(PLACES)).transform(fronts(NEW)), one)


SHUFFLED = np.random.default_rng(0).permutation(X)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (fronts(PLACES).values, "a plain array"),
        (fronts(PLACES).drop_vars("x").rename(x="node"), "'node' lists the places of an unstructured mesh"),
        (
            fronts(PLACES).drop_vars("x").rename(x="n").assign_coords(x=("n", X), y=("n", SHUFFLED)),
            "unstructured",
        ),
        (fronts(PLACES, SHUFFLED), "'x' is not in order"),
        (xr.Dataset({"a": fronts(PLACES), "b": fronts(PLACES).rename(x="x_cell")}), "must share"),
        (fronts([0.5, 0.5, 0.5]), "all the same"),
    ],
)
def test_data_without_a_grid_is_refused_with_the_reason(data, message):
    with pytest.raises(ValueError, match=message):
        TransportManifold(1).fit(data)


def test_bad_settings_and_snapshots_are_named(model):
    with pytest.raises(ValueError, match="n_components must be a whole number"):
        TransportManifold(0.9).fit(fronts(PLACES))
    with pytest.raises(ValueError, match=f"there are only {len(PLACES)} snapshots"):
        TransportManifold(10**6).fit(fronts(PLACES))
    with pytest.raises(ValueError, match="Snapshot 1 contains NaN"):
        model.transform(fronts([0.3, np.nan]).values)
    assert not hasattr(model, "basis_")
