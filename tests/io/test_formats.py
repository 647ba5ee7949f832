"""However an array was saved, it reads as the array that was saved."""

import pickle
import struct
import zipfile
from concurrent.futures import ThreadPoolExecutor, wait

import h5py
import netCDF4
import numpy as np
import psutil
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.io import loading
from kernel_manifolds.io.snapshots import header, open_run, open_snapshots, peek, read_runs
from kernel_manifolds.io.sources import source_files

X = np.random.default_rng(0).normal(size=(7, 4, 5))
T = np.linspace(0, 1, 7)


def only(dataset):
    [array] = dataset.values()
    assert array.dims[0] == "snapshot"
    return array.values


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"run/{name}"] = array


def save_v73(path, **arrays):
    """As MATLAB does: a text header, reversed axes, and complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.atleast_2d(array).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file[name] = stored
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.zeros((900, 900), np.uint16)
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def labelled(u, t):
    dims = ["t" if size == len(t) else f"axis{axis}" for axis, size in enumerate(u.shape)]
    return xr.Dataset({"u": (dims, u.astype(u.dtype.newbyteorder("=")))}, {"t": t})


WRITERS = {
    "npz": np.savez_compressed,
    "h5": save_hdf5,
    "mat": lambda path, **arrays: scipy.io.savemat(path, arrays),
    "struct.mat": lambda path, **arrays: scipy.io.savemat(path, {"run": arrays}, do_compression=True),
    "v73.mat": save_v73,
    "nc": lambda path, u, t: labelled(u, t).to_netcdf(path, auto_complex=True),
    "zarr": lambda path, u, t: labelled(u, t).to_zarr(path, consolidated=False),
}


@pytest.mark.parametrize("suffix", [*WRITERS, "npy"])
@settings(max_examples=6)
@given(
    shape=st.lists(st.integers(2, 4), min_size=1, max_size=3),
    axis=st.integers(0, 3),
    dtype=st.sampled_from(["<f8", ">f8", "<f4", ">i2", "u1", "<c16"]),
    order=st.sampled_from("CF"),
    lazy=st.booleans(),
)
def test_any_array_reads_back(tmp_path_factory, suffix, shape, axis, dtype, order, lazy):
    expected = np.random.default_rng(1).uniform(0, 100, (7, *shape))
    expected = (expected * (1 + 2j) if "c" in dtype else expected).astype(dtype)
    axis = min(axis, len(shape))
    stored = np.array(np.moveaxis(expected, 0, axis), order=order)
    path = tmp_path_factory.mktemp("formats") / f"é {{a}} 'b' \"c\" [d].{suffix}"
    if suffix == "npy":
        np.save(path, stored)
    else:
        WRITERS[suffix](path, u=stored, t=T)
    given_axis = axis if suffix == "npy" else None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "BLOCK_BYTES", 200)
        patch.setattr(loading, "CHUNK_BYTES", 200)
        data = open_snapshots(path, snapshot_dim=given_axis, lazy=lazy)
    # As on the way to a cluster's workers.
    values = only(pickle.loads(pickle.dumps(data)))
    np.testing.assert_array_equal(values, expected)
    assert values.dtype.isnative
    assert peek(path, None, given_axis)[:3] == (7, np.prod(shape), values.nbytes)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("storage", ["packed", "default fill", "missing_value"])
def test_packed_and_masked_netcdf(tmp_path, kind, storage):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=kind) as file:
        for dim, size in {"record": None, "j": 4, "i": 5}.items():
            file.createDimension(dim, size)
        file.createVariable("record", "f8", "record").units = "moons since the flood"
        file["record"][:] = T
        variable = file.createVariable("u", "i2" if storage == "packed" else "f8", ("record", "j", "i"))
        if storage == "packed":
            variable.scale_factor, variable.add_offset = 2e-4, 0.5
        if storage == "missing_value":
            variable.missing_value = 1e20
        variable[:] = np.ma.masked_array(X, np.broadcast_to(np.eye(4, 5), X.shape))
    data = open_snapshots(tmp_path / "a.nc")
    np.testing.assert_allclose(only(data), np.where(np.eye(4, 5), np.nan, X), atol=1e-4)
    assert data.record.attrs["units"] == "moons since the flood"


def test_netcdf_groups(tmp_path):
    xr.Dataset(coords={"time": T}).to_netcdf(tmp_path / "a.nc")
    for group, factor in ("fluid", 1), ("solid", 2):
        xr.Dataset({"u": (("time", "a", "b"), factor * X)}).to_netcdf(tmp_path / "a.nc", "a", group=group)
        if factor == 1:
            np.testing.assert_array_equal(only(open_snapshots(tmp_path / "a.nc")), X)
    with pytest.raises(ValueError, match="--variable: fluid/u, solid/u"):
        open_snapshots(tmp_path / "a.nc")
    np.testing.assert_array_equal(only(open_snapshots(tmp_path / "a.nc", "solid/u")), 2 * X)


def test_numbered_arrays_are_a_series(tmp_path):
    steps = {f"step{2 * index}/u": snapshot for index, snapshot in enumerate(X)}
    save_hdf5(tmp_path / "a.h5", **steps)
    np.savez(tmp_path / "a.npz", *X)
    for name in "a.h5", "a.npz":
        np.testing.assert_array_equal(only(open_snapshots(tmp_path / name)), X)


def test_plain_zarr_array(tmp_path):
    import zarr

    zarr.save_array(tmp_path / "a.zarr", X)
    np.testing.assert_array_equal(only(open_snapshots(tmp_path / "a.zarr", lazy=True)), X)


@pytest.mark.parametrize("suffix", ["npy", "npz", "h5", "mat", "v73.mat", "nc", "classic.nc"])
@pytest.mark.parametrize("kept", [0.0, 0.02, 0.5, 0.99])
def test_a_cut_off_file_is_named(tmp_path, suffix, kept):
    path = tmp_path / f"cut.{suffix}"
    if suffix == "npy":
        np.save(path, X)
    elif suffix == "classic.nc":
        labelled(X, T).to_netcdf(path, format="NETCDF3_CLASSIC")
    else:
        WRITERS[suffix](path, u=X, t=T)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"cut\.{suffix}"):
        open_snapshots(path)


class Loud:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_nothing_is_unpickled(tmp_path):
    import numcodecs
    import zarr

    objects = np.array([Loud(), Loud()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", u=objects)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(objects))
    group = zarr.open_group(tmp_path / "a.zarr", zarr_format=2)
    group.create_array("u", shape=(2, 2), dtype="f8", filters=[numcodecs.Pickle()])
    (tmp_path / "a.zarr/u/0.0").write_bytes(pickle.dumps(objects))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"never (unpickled|loaded)"):
            open_snapshots(path)


def test_a_huge_header_is_refused_before_reading(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 2**20)
        file.createDimension("x", 2**25)
        file.createVariable("u", "f8", ("time", "x"), chunksizes=(1, 2**10))
    assert peek(tmp_path / "a.nc").n_bytes == 2**48
    with pytest.raises(MemoryError, match=r"262144\.0 GiB.*lazy=True"):
        open_snapshots(tmp_path / "a.nc")


@pytest.mark.parametrize("names", [["a.npy"], ["a.nc"], ["a.nc", "b.nc"]])
def test_reading_makes_no_second_copy(tmp_path, names):
    values = np.ones((100, 100_000), ">f4")
    for name in names:
        if name.endswith("npy"):
            np.save(tmp_path / name, values)
        else:
            xr.DataArray(values, dims=("time", "x")).to_netcdf(tmp_path / name)
    runs = [open_run(tmp_path / name) for name in names]
    read_runs(runs)  # so that imports on first use are not counted
    # Resident memory, because netCDF4 reserves a second array that it never touches.
    process = psutil.Process()
    resident = [process.memory_info().rss]
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read_runs, runs)
        while not wait([reading], timeout=0.001).done:
            resident.append(process.memory_info().rss)
    [array] = reading.result().values()
    assert np.shares_memory(Layout.of(array).flatten(array), array.values)
    peak = max(*resident, process.memory_info().rss) - resident[0]
    assert peak < 1.35 * header(runs).n_bytes


@pytest.mark.parametrize(
    ("name", "shape", "singular_values"),
    [
        ("burgers_shock.mat", (100, 256), [23.59156423, 11.40879413, 3.99396097]),
        ("sst_ndjfm_anom.nc", (50, 540 - 90), [54.42508207, 29.1213131, 22.10187659]),
    ],
)
def test_real_files_have_their_published_singular_values(shared, name, shape, singular_values):
    data = open_snapshots(shared(f"samples/{name}"))
    matrix = Layout.of(data).flatten(data)
    assert matrix.shape == shape
    np.testing.assert_allclose(np.linalg.svd(matrix - matrix.mean(axis=0))[1][:3], singular_values, rtol=1e-8)


@pytest.mark.parametrize("lazy", [False, True])
def test_real_exodus_file(shared, lazy):
    data = open_snapshots(shared("samples/norma_cuboid.e"), ["disp", "disp_z"], lazy=lazy)
    assert data.disp.shape == (2, 175, 3)
    assert (
        data.disp_z.values.max() == data.disp.values[..., 2].max() == pytest.approx(0.14999999995, abs=1e-11)
    )


@pytest.mark.parametrize(
    ("dtype", "last", "attrs"),
    [
        ("f4", -999, {"valid_range": np.float32([0, 100])}),
        ("f8", 101, {"valid_max": 100.0}),
        ("i2", -999, {"valid_min": np.int16(0), "scale_factor": 0.1}),
        ("f4", None, {"scale_factor": np.float32(1), "add_offset": np.float32(0)}),
        ("u2", None, {"scale_factor": 0.1}),
        ("i4", None, {}),
        ("i1", -1, {"_Unsigned": "true", "missing_value": np.int8(-1)}),
    ],
)
def test_missing_values_are_those_that_netcdf4_masks(tmp_path, dtype, last, attrs):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 3)
        file.createDimension("x", 4)
        u = file.createVariable("u", dtype, ("time", "x"))
        u.setncatts(attrs)
        u.set_auto_maskandscale(False)
        u[:, :3] = 7
        if last is not None:
            u[:, 3] = last
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        expected = file["u"][:].astype(float).filled(np.nan)
    assert np.isnan(expected[:, 3]).all()
    np.testing.assert_allclose(only(open_snapshots(tmp_path / "a.nc")), expected, rtol=1e-6)


def test_hdf5_marks_links_and_user_blocks(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=2048) as file:
        file.create_dataset("labelled", data=X[0]).dims[1].label = "time"
        file.create_dataset("growing", data=X[0], maxshape=(4, None))
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["labelled"] = h5py.ExternalLink("a.h5", "labelled")
        layout = h5py.VirtualLayout((4, 5), "f8")
        layout[:] = h5py.VirtualSource("a.h5", "labelled", (4, 5))
        file.create_virtual_dataset("virtual", layout)
    for name, variable in ("a.h5", "labelled"), ("a.h5", "growing"), ("b.h5", "labelled"):
        np.testing.assert_array_equal(only(open_snapshots(tmp_path / name, variable)), X[0].T)
    assert tmp_path / "a.h5" in source_files(tmp_path / "b.h5")
    (tmp_path / "a.h5").unlink()
    with pytest.raises(ValueError, match=r"a\.h5 is missing"):
        open_snapshots(tmp_path / "b.h5", "virtual")


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_keeps_names_packing_and_true_zeros(tmp_path, version):
    import zarr

    values = np.arange(35.0).reshape(7, 5) / 10
    dataset = xr.Dataset(
        {"u": (("x", "time"), values), "v": (("x", "time"), np.where(values, values, np.nan))}
    )
    encoding = {"u": {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -99}, "v": {"_FillValue": -5.0}}
    dataset.to_zarr(
        tmp_path / "a.zarr", group="run", consolidated=False, encoding=encoding, zarr_format=version
    )
    group = zarr.open_group(tmp_path / "a.zarr/run")
    group.create_array("parameters", shape=(2,), dtype="f8")
    names = (
        {"dimension_names": ["x", "time"]}
        if version == 3
        else {"attributes": {"_ARRAY_DIMENSIONS": ["x", "time"]}}
    )
    group.create_array("w", shape=values.shape, dtype="f8", **names)[:] = values
    for name in "uvw":
        expected = dataset.get(name, dataset.u).T
        np.testing.assert_allclose(only(open_snapshots(tmp_path / "a.zarr", f"run/{name}")), expected)
        np.testing.assert_allclose(only(open_snapshots(tmp_path / "a.zarr/run" / name)), expected)


def test_a_matlab_object_beside_the_data(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    scipy.io.savemat(tmp_path / "a.mat", {"u": X[0]})
    handle = element(
        14, flags(13) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"") + element(6, bytes(4))
    )
    names = b"".join(element(1, name) for name in (b"label", b"MCOS", b"string"))
    with (tmp_path / "a.mat").open("ab") as file:
        file.write(element(14, flags(17) + names + handle))
    np.testing.assert_array_equal(only(open_snapshots(tmp_path / "a.mat")), X[0])


@pytest.mark.parametrize("kind", ["h5", "nc", "coordinate.nc", "zarr", "npz", "e", "dat", "xdmf"])
def test_a_small_file_that_declares_huge_arrays_is_refused(tmp_path, kind):
    import zarr

    path, shape = tmp_path / f"a.{kind}", (10**5, 10**9)
    if kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("u", shape, "f8", chunks=(1, 100))
    elif kind == "zarr":
        zarr.create_array(path, shape=shape, dtype="f8", chunks=(1, 100))
    elif kind == "npz":
        with zipfile.ZipFile(path, "w") as archive, archive.open("u.npy", "w") as stream:
            np.lib.format.write_array_header_1_0(
                stream, {"descr": "<f8", "fortran_order": False, "shape": shape}
            )
    elif kind == "dat":
        path.write_text('VARIABLES = "X", "U"\nZONE I=1000000000, F=BLOCK\n1000000000*1 1000000000*2\n')
    elif kind == "xdmf":
        path.write_text(
            '<Xdmf><Domain><Grid><Topology Type="3DCoRectMesh" Dimensions="1 1 9999999999"/>'
            '<Geometry Type="ORIGIN_DXDYDZ"><DataItem>0 0 0</DataItem><DataItem>1 1 1</DataItem></Geometry>'
            '<Attribute Name="u"><DataItem>1</DataItem></Attribute></Grid></Domain></Xdmf>'
        )
    else:
        names = ("time_step", "num_nodes") if kind == "e" else ("time", "x")
        with netCDF4.Dataset(path, "w") as file:
            for name, size in zip((*names, "num_dim"), (*shape, 1), strict=True):
                file.createDimension(name, size)
            file.createVariable("u", "f8", names, chunksizes=(1, 100))
            if kind != "nc":
                file.createVariable("coordx" if kind == "e" else "x", "f8", names[1:], chunksizes=(100,))
    with pytest.raises(ValueError, match=r"declares .* the limit is|too short for its shape"):
        open_snapshots(path, lazy=True)


def test_a_file_that_a_solver_holds_open_is_said_to_be_in_use(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    save_hdf5(tmp_path / "a.h5", u=X)
    with (tmp_path / "a.h5").open("r+b") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(ValueError, match=r"a\.h5 is in use"):
            open_snapshots(tmp_path / "a.h5")


@given(
    kind=st.sampled_from(["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"]), kept=st.floats(0, 0.999)
)
def test_a_classic_netcdf_file_is_never_read_past_its_end(tmp_path_factory, kind, kept):
    path = tmp_path_factory.mktemp("classic") / "a.nc"
    labelled(X, T).to_netcdf(path, format=kind, engine="netcdf4", unlimited_dims=["t"])
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"a\.nc"):
        open_snapshots(path)
