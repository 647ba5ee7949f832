import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from kernel_manifolds.fields.layout import Layout


def field(seed=0, shape=(3, 4), is_complex=False, masked=()):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(5, *shape))
    if is_complex:
        values = values + 1j * rng.normal(size=values.shape)
    values.reshape(5, -1)[:, list(masked)] = np.nan
    dims = "xyz"[: len(shape)]
    coords = {
        dim: (dim, np.linspace(0, 1, n), {"units": "days since whenever"})
        for dim, n in zip(dims, shape, strict=True)
    }
    attrs = {"units": "K", "range": np.array([0, 1], "f4")}
    return xr.DataArray(values, coords | {"time": np.arange(5.0)}, ("time", *dims), "a/b {c}", attrs)


@given(st.lists(st.integers(2, 4), min_size=1, max_size=3), st.booleans(), st.booleans(), st.booleans())
def test_fields_come_back_through_a_file(tmp_path_factory, shape, is_complex, masked, lazy):
    data = field(0, shape, is_complex, [1] if masked else [])
    path = tmp_path_factory.mktemp("layout") / "layout.nc"
    given_data = data.chunk(time=2, x=1) if lazy else data
    Layout.of(given_data).to_dataset().to_netcdf(path)
    layout = Layout.from_dataset(xr.load_dataset(path))
    matrix = layout.flatten(given_data)
    assert matrix.shape == (5, (np.prod(shape) - masked) * (1 + is_complex))
    assert matrix.dtype == np.float64
    xr.testing.assert_identical(layout.restore(matrix, data.time).compute(), data)


def test_plain_fields_are_not_copied():
    for data in field(), field(is_complex=True), field().astype("f4"):
        assert np.shares_memory(Layout.of(data).flatten(data), data.values)


@pytest.mark.parametrize("lazy", [False, True])
def test_each_variable_has_its_own_scale(lazy):
    data = xr.Dataset({"p": 1e6 * field(1) + 1e9, "u": 1e-6 * field(2, masked=[0]), "c": field() * 0 + 0.1})
    layout = Layout.of(data.chunk(time=2) if lazy else data)
    matrix = layout.flatten(data)
    variances = [part.var(axis=0).mean() for part in np.split(matrix, [12, 23], axis=1)]
    np.testing.assert_allclose(variances, [1, 1, 0], atol=1e-12)
    xr.testing.assert_allclose(layout.restore(matrix, data.time), data, rtol=1e-14, atol=0)


def test_dimensions_match_by_name_and_return_in_order():
    data = field().rename(time="snapshot").transpose("x", "snapshot", "y")
    layout = Layout.of(data)
    matrix = layout.flatten(data.transpose("y", "x", "snapshot"))
    xr.testing.assert_identical(layout.restore(matrix, data.snapshot), data)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("snapshot", "value"), [(0, np.nan), (3, np.nan), (4, np.inf)])
def test_a_stray_value_is_located(snapshot, value, lazy):
    data = field(masked=[0])
    data[snapshot, 1, 2] = value
    data = data.chunk(time=2) if lazy else data
    with pytest.raises(ValueError, match=rf"{value} in snapshot {snapshot}, at \(x: 1, y: 2\)"):
        np.asarray(Layout.of(data).flatten(data))


def test_another_grid_is_refused():
    layout = Layout.of(field())
    with pytest.raises(ValueError, match=r"\(x: 4, y: 3\) here"):
        layout.flatten(field(shape=(4, 3)))
    with pytest.raises(ValueError, match=r"'x' is 0\.6 at index 1"):
        layout.flatten(field().assign_coords(x=[0, 0.6, 1]))
    with pytest.raises(ValueError, match="grids differ"):
        layout.flatten(field().expand_dims(z=2, axis=1))


def test_weights_give_the_same_inner_product_in_column_space():
    data = field(is_complex=True, masked=[5])
    layout = Layout.of(data)
    row, cells = layout.flatten(data)[0], np.nan_to_num(data.values[0])
    along_x = xr.DataArray([1.0, 2.0, 3.0], dims="x")
    expected = (along_x.values[:, None] * abs(cells) ** 2).sum()
    for weights in along_x, along_x.values, np.repeat(along_x.values, 4), along_x * data[0].notnull():
        assert row @ (layout.flatten_weights(weights) * row) == pytest.approx(expected)
    nodal = np.array([[2.0, 1, 0], [1, 4, 1], [0, 1, 2]])
    expected = np.einsum("ic,ij,jc", cells.conj(), nodal, cells).real
    for weights in nodal, sparse.csr_array(nodal), sparse.kron(nodal, np.eye(4)):
        assert row @ layout.flatten_weights(weights) @ row == pytest.approx(expected)
    np.testing.assert_array_equal(layout.flatten_offset(data[0]), row)


def test_chosen_cells_have_their_own_values():
    data = xr.Dataset({"p": 7 * field(1, masked=[0]), "u": field(2, is_complex=True)})
    layout, cells = Layout.of(data), [13, 2, 23]
    values = layout.cell_values(cells)(layout.flatten(data)[:, layout.columns_of(cells)])
    expected = np.hstack([data.p.values.reshape(5, -1), data.u.values.reshape(5, -1)])[:, cells]
    np.testing.assert_allclose(values, expected)
    with pytest.raises(ValueError, match="Cell 0 is masked"):
        layout.columns_of([0])


@pytest.mark.parametrize("form", ["plain", "labelled", "dataset", "matrix"])
def test_a_result_beside_weighted_fields_counts_as_an_average_cell(form):
    volumes = xr.DataArray([1.0, 2.0, 6.0], dims="x")
    data = xr.Dataset({"drag": ("snapshot", [1.0, 2.0]), "u": (("snapshot", "x"), np.eye(2, 3))})
    weights = {
        "plain": volumes.values,
        "labelled": volumes,
        "dataset": xr.Dataset({"u": volumes}),
        "matrix": np.diag(volumes),
    }[form]
    found = Layout.of(data).flatten_weights(weights)
    assert (found.diagonal() if form == "matrix" else found).tolist() == [3, 1, 2, 6]
