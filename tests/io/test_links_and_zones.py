"""Steps that are links, selections or static zones, and files that hold no snapshots that we read."""

import h5py
import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import POD, open_snapshots, write_snapshots


@pytest.mark.parametrize("link", ["dataset", "group", "soft"])
def test_a_step_that_is_a_link_counts_and_a_link_to_the_latest_does_not(tmp_path, link):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for step in 0, 1, 2, 4:
            file[f"step{step}/u"] = np.full(3, float(step))
        if link == "dataset":
            file["step3/u"] = file["step2/u"]
        else:
            file["step3"] = file["step2"] if link == "group" else h5py.SoftLink("/step2")
        file["latest"], file["step1/loop"] = h5py.SoftLink("/step4"), file["/"]
    assert open_snapshots(tmp_path / "a.h5")["step*/u"][:, 0].values.tolist() == [0, 1, 2, 2, 4]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a.h5:/u|1 0:1 2:1 3:2 6", [6, 8, 10]),
        ("a.h5:/u|0 5:1 1:2 1:2 6|a.h5:/v|1", [5, 11, -1]),
        ("a.h5:/u|1 4:1 1:1 3:2 6", None),
    ],
)
def test_xdmf_selects_within_an_array(tmp_path, text, expected):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"], file["v"] = np.arange(12.0).reshape(2, 6), [-1.0]
    (tmp_path / "a.xdmf").write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="Polyvertex"/><Geometry GeometryType="XY">'
        '<DataItem Dimensions="3 2">0 0 1 0 0 1</DataItem></Geometry><Attribute Name="u">'
        f'<DataItem Dimensions="3" Format="HDF">{text}</DataItem></Attribute></Grid></Domain></Xdmf>'
    )
    if expected is None:
        with pytest.raises(ValueError, match="does not lie within /u"):
            open_snapshots(tmp_path / "a.xdmf")
    else:
        assert open_snapshots(tmp_path / "a.xdmf")["u"].values.tolist() == [expected]


@pytest.mark.parametrize("files", [[[1, 2, 3]], [[1], [2], [3]]], ids=["one file", "series"])
def test_a_static_tecplot_zone_is_no_step(tmp_path, files, caplog):
    def zone(strand, time):
        return (
            f"ZONE STRANDID={strand}, SOLUTIONTIME={time}, I=2, DATAPACKING=POINT\n0 0 {time}\n1 0 {strand}\n"
        )

    for number, times in enumerate(files):
        zones = zone(0, 0) + "".join(zone(1, time) for time in times)
        (tmp_path / f"flow_{number}.dat").write_text(f'VARIABLES = "x" "y" "p"\n{zones}')
    fields = open_snapshots(tmp_path, "p")
    assert fields["time"].values.tolist() == fields["p"].values[:, 0].tolist() == [1, 2, 3]
    assert "static" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "program"),
    [
        ("job.odb", bytes(range(256)), "Abaqus"),
        ("d3plot01", bytes(range(256)), "LS-DYNA"),
        ("job.mph", b"PK\x03\x04\0", "COMSOL"),
        ("job.dat", b'(0 "data")\n(33 (1 6 8))\n', "Fluent"),
    ],
)
def test_a_solvers_own_format_is_named(tmp_path, name, content, program):
    (tmp_path / name).write_bytes(content)
    for source in tmp_path / name, tmp_path:
        with pytest.raises(ValueError, match=f"{program}.*is not read"):
            open_snapshots(source)


def test_a_table_may_have_a_solvers_suffix(tmp_path):
    (tmp_path / "a.res").write_text("1 5\n3 4\n")
    assert open_snapshots(tmp_path / "a.res")["data"].values.tolist() == [[1, 5], [3, 4]]


def test_a_model_is_not_taken_for_snapshots(tmp_path):
    POD(2).fit(np.eye(4)).save(tmp_path / "a.nc")
    with pytest.raises(ValueError, match="is a model"):
        open_snapshots(tmp_path / "a.nc")


def test_an_xdmf_step_of_another_shape_or_that_is_missing_is_refused(tmp_path):
    u = xr.DataArray(
        np.arange(24.0).reshape(4, 2, 3), {"time": range(4), "y": [0, 1], "x": [0, 1, 2]}, name="u"
    )
    write_snapshots(u, path := tmp_path / "a.xdmf")
    np.testing.assert_array_equal(open_snapshots(path, lazy=True)["u"][1:, 1, ::-1], u[1:, 1, ::-1])
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["fields/0/2"]
    with pytest.raises(ValueError, match="lacks the array /fields/0/2"):
        open_snapshots(path)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["fields/0/2"] = np.zeros((1, 1, 3))
    with pytest.raises(ValueError, match=r"t = 2.*has shape \(1, 1, 3\)"):
        open_snapshots(path)
