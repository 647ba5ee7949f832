import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.io.formats.classic_netcdf import check_complete
from kernel_manifolds.io.formats.exodus import read_mesh, read_results
from kernel_manifolds.io.norma import check_same_mesh, read_norma
from kernel_manifolds.problems import bracket

POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])
TETRAHEDRA = np.array([[0, 1, 2, 3], [1, 2, 3, 4]])
FIELDS = {"disp": "displacement", "velo": "velocity", "acce": "acceleration"}
FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]


def clocks(times):
    """Norma.jl's nine variables, each holding the time at every node."""
    return {f"{field}_{axis}": np.outer(times, np.ones(len(POINTS))) for field in FIELDS for axis in "xyz"}


@pytest.fixture(scope="module")
def write_run(tmp_path_factory, write_exodus):
    def write(times=(0.0, 1.0, 2.0), nodal=None, points=POINTS, tetrahedra=TETRAHEDRA, **options):
        path = tmp_path_factory.mktemp("norma") / "run.e"
        return write_exodus(path, points, tetrahedra, times, nodal or clocks(times), **options)

    return write


def test_a_real_norma_file(shared):
    path = shared("samples/norma_cuboid.e")
    run = read_norma(path, snapshots=2, fields=["displacement"])
    assert run.displacement.shape == (2, 175, 3)
    assert run.displacement.sel(component="z").max() == pytest.approx(0.14999999995, abs=1e-11)
    assert run.hexahedra.shape == (96, 8)
    results = read_results(path)
    np.testing.assert_allclose(results.refe[0], results.points)  # Norma.jl also stores the mesh as a field
    with pytest.raises(ValueError, match=r"norma_cuboid\.e has no velocity .* no acceleration .*static"):
        read_norma(path)


def test_a_mesh_file_is_not_a_result(norma_mesh):
    with pytest.raises(ValueError, match=r"norma_bracket\.g .*only a mesh"):
        read_norma(norma_mesh)


def test_an_imported_run_equals_the_solvers(write_run):
    run = bracket.simulate(100, final_time=1e-4, snapshots=11)
    nodal = {
        f"{k}_{axis}": run[field].sel(component=axis).values for k, field in FIELDS.items() for axis in "zxy"
    }
    imported = read_norma(write_run(run.time.values, nodal, run.points.values, run.tetrahedra.values), 6)
    assert imported.attrs["mesh"] == "run.e"
    expected = run.isel(snapshot=slice(None, None, 2))
    xr.testing.assert_identical(imported.drop_attrs(deep=False), expected.drop_attrs(deep=False))


@given(st.integers(2, 12), st.integers(1, 7))
def test_thinning_keeps_evenly_spaced_times(write_run, snapshots, stride):
    run = read_norma(write_run(np.linspace(0, 0.02, (snapshots - 1) * stride + 1)), snapshots)
    np.testing.assert_allclose(run.time, np.linspace(0, 0.02, snapshots))
    np.testing.assert_array_equal(run.acceleration[:, 4, 2], run.time)


def test_thinning_goes_by_time_where_steps_vary(write_run):
    path = write_run([0, 0.01, 0.02, 0.03, 0.52, 1.0])
    assert read_norma(path, 3).time.values.tolist() == [0, 0.52, 1.0]
    assert read_norma(path, None).sizes["snapshot"] == 6
    with pytest.raises(ValueError, match="too long for 5 evenly spaced"):
        read_norma(path, 5)


def test_stopped_and_diverged_runs_are_refused(write_run):
    with pytest.raises(ValueError, match=r"run\.e has 3 time steps, fewer than snapshots = 1001"):
        read_norma(write_run())
    with pytest.raises(ValueError, match=r"times in .*run\.e do not rise"):
        read_norma(write_run([0, 1, 0]), 2)
    with pytest.raises(ValueError, match=r"run\.e has missing or non-finite velocity at t = 2"):
        read_norma(write_run(nodal=clocks([0.0, 1, 2]) | {"velo_y": np.ones((2, 5))}), 2)


def test_a_missing_component_is_a_missing_field(write_run):
    nodal = clocks([0.0, 1, 2])
    del nodal["acce_z"]
    path = write_run(nodal=nodal)
    assert read_results(path).acce_x.dims == ("snapshot", "node")
    with pytest.raises(ValueError, match=r"run\.e has no acceleration"):
        read_norma(path, 2)


@pytest.mark.parametrize("format", FORMATS)
@given(st.floats(0, 1))
def test_a_cut_off_file_is_refused_wherever_the_cut(write_run, format, fraction):
    path = write_run(format=format)
    read_norma(path, 2)
    content = path.read_bytes()
    path.write_bytes(content[: int(fraction * (len(content) - 1))])
    with pytest.raises(OSError, match=r"run\.e is cut off"):
        read_norma(path, 2)


@pytest.mark.parametrize("n_variables", [1, 2])
def test_records_of_odd_size_are_measured_with_their_padding(tmp_path, n_variables):
    path = tmp_path / "odd.nc"
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("time", None)
        file.createDimension("x", 3)
        for k in range(n_variables):
            file.createVariable(f"v{k}", "i2", ("time", "x"))[:] = np.ones((7, 3))
    check_complete(path)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(OSError, match="cut off"):
        check_complete(path)


def test_meshes_that_differ_are_named(write_run):
    first = write_run()
    check_same_mesh([first, write_run(points=(POINTS + 1e-9).astype("f4"))])
    with pytest.raises(ValueError, match=r"run\.e differs .*nodes lie up to 0\.001 away"):
        check_same_mesh([first, first, write_run(points=POINTS + 1e-3)])
    with pytest.raises(ValueError, match="elements join other nodes"):
        check_same_mesh([first, write_run(tetrahedra=TETRAHEDRA[::-1])])
    with pytest.raises(ValueError, match="4 nodes, not 5"):
        check_same_mesh([first, write_run([0.0], {"p": np.ones((1, 4))}, POINTS[:4], TETRAHEDRA[:1])])


def test_the_older_exodus_layout(tmp_path):
    values = np.arange(30.0).reshape(2, 3, 5)
    xr.Dataset(
        {
            "coord": (("num_dim", "num_nodes"), POINTS.T),
            "connect1": (("num_el_in_blk1", "num_nod_per_el1"), TETRAHEDRA + 1, {"elem_type": "TETRA"}),
            "time_whole": ("time_step", [0.0, 1.0]),
            "name_nod_var": ("num_nod_var", np.array([b"disp_x", b"disp_y", b"disp_z"])),
            "vals_nod_var": (("time_step", "num_nod_var", "num_nodes"), values),
        }
    ).to_netcdf(tmp_path / "old.e", format="NETCDF3_CLASSIC")
    results = read_results(tmp_path / "old.e")
    np.testing.assert_array_equal(results.disp, values.transpose(0, 2, 1))
    np.testing.assert_array_equal(results.points, POINTS)
    np.testing.assert_array_equal(results.tetrahedra, TETRAHEDRA)


def test_other_files_are_refused(tmp_path):
    xr.Dataset({"u": ("x", [1.0])}).to_netcdf(tmp_path / "plain.nc")
    with pytest.raises(ValueError, match=r"plain\.nc is netCDF but not Exodus"):
        read_mesh(tmp_path / "plain.nc")
    with pytest.raises(FileNotFoundError, match=r"absent\.g"):
        read_mesh(tmp_path / "absent.g")
