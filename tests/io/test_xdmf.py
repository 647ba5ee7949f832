"""XDMF as FEniCS, DOLFINx and grid codes write it."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernel_manifolds.io.snapshots import open_snapshots
from kernel_manifolds.io.sources import source_files

POINTS, CELLS = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]])
TIMES, U = [0, 0.05, 0.25, 1], np.random.default_rng(0).normal(size=(4, 4))
INCLUDE = "<xi:include xpointer=\"xpointer(/Xdmf/Domain/Grid[@GridType='Uniform'][1]"
INCLUDE += '/*[self::Topology or self::Geometry])"/>'


def item(path, name, values):
    with h5py.File(path.with_suffix(".h5"), "a") as file:
        file[name] = values
    shape = " ".join(map(str, np.shape(values)))
    return f'<DataItem Dimensions="{shape}" Format="HDF">{path.stem}.h5:/{name}</DataItem>'


def document(path, *collections):
    """`collections` are lists of times and attributes."""
    mesh = (
        f'<Topology TopologyType="Triangle">{item(path, "Mesh/mesh/topology", CELLS)}</Topology>'
        f'<Geometry GeometryType="XY">{item(path, "Mesh/mesh/geometry", POINTS)}</Geometry>'
    )
    body = "".join(
        '<Grid GridType="Collection" CollectionType="Temporal">'
        + "".join(
            f'<Grid GridType="Uniform">{INCLUDE}<Time Value="{t}"/>{attribute}</Grid>'
            for t, attribute in steps
        )
        + "</Grid>"
        for steps in collections
    )
    namespace = 'xmlns:xi="https://www.w3.org/2001/XInclude"'
    path.write_text(
        f'<Xdmf Version="3.0" {namespace}><Domain>'
        f'<Grid GridType="Uniform">{mesh}</Grid>{body}</Domain></Xdmf>'
    )
    return path


def function(path, name, times, values, centre="Node"):
    items = [
        item(path, f"Function/{name}/{str(t).replace('.', '_')}", u[:, None])
        for t, u in zip(times, values, strict=True)
    ]
    return [
        (t, f'<Attribute Name="{name}" Center="{centre}">{own}</Attribute>')
        for t, own in zip(times, items, strict=True)
    ]


def test_dolfinx_in_the_order_of_its_times_and_in_double_precision(tmp_path):
    path = tmp_path / "a.xdmf"
    document(path, function(path, "u", TIMES, U)[::-1], function(path, "c", TIMES, U[:, :2], "Cell"))
    for source in path, path.with_suffix(".h5"), tmp_path:
        data = open_snapshots(source, ["u", "c"])
        np.testing.assert_array_equal(data.u, U)
        np.testing.assert_array_equal(data.c, U[:, :2])
        assert (data.time.values.tolist(), data.connectivity.values.tolist()) == (
            TIMES,
            CELLS.ravel().tolist(),
        )
    assert set(source_files(path)) == {path, path.with_suffix(".h5")}
    path.unlink()
    np.testing.assert_array_equal(open_snapshots(tmp_path, "Function/u/*")["Function/u/*"][..., 0], U)


def test_times_that_differ_repeat_or_are_missing(tmp_path):
    path = tmp_path / "a.xdmf"
    steps = function(path, "u", TIMES, U)
    document(path, steps, function(path, "p", TIMES[:2], U[:2]))
    with pytest.raises(ValueError, match=r"u \(4 steps\), p \(2 steps\)"):
        open_snapshots(path)
    assert len(open_snapshots(path, "p").p) == 2
    with h5py.File(path.with_suffix(".h5"), "a") as file:
        del file["Function/u/1"]
    with pytest.raises(ValueError, match="lacks the array /Function/u/1"):
        open_snapshots(path, "u")
    with pytest.raises(ValueError, match="for one time"):
        open_snapshots(document(tmp_path / "b.xdmf", [*steps, steps[0]]))


def test_a_checkpoint_goes_from_degrees_of_freedom_to_vertices(tmp_path):
    path, dof = tmp_path / "a.xdmf", np.array([[6, 1], [0, 7], [2, 3], [5, 4]])  # by vertex and component
    vector = np.empty(8)
    vector[dof] = U[:, :2]
    items = item(path, "cell_dofs", dof[CELLS].swapaxes(1, 2).reshape(-1, 1)) + item(
        path, "vector", vector[:, None]
    )
    element = 'ItemType="FiniteElementFunction" ElementFamily="CG" ElementDegree="1" ElementCell="triangle"'
    document(
        path,
        [(0, f'<Attribute {element} Name="u" Center="Other" AttributeType="Vector">{items}</Attribute>')],
    )
    np.testing.assert_array_equal(open_snapshots(path).u[0], U[:, :2])


def test_a_grid_with_references_slabs_and_raw_data(tmp_path):
    values = np.arange(24.0).reshape(2, 3, 4)
    (tmp_path / "u.bin").write_bytes(b"head" + values.astype(">f8").tobytes())
    steps = "".join(
        '<Grid><Topology Reference="/Xdmf/Domain/Topology[1]"/>'
        '<Geometry Reference="XML">/Xdmf/Domain/Geometry</Geometry>'
        f'<Attribute Name="u"><DataItem ItemType="HyperSlab">'
        f'<DataItem Dimensions="3 3">{step} 0 0 1 1 1 1 3 4</DataItem>'
        '<DataItem Dimensions="2 3 4" Format="Binary" Precision="8" Endian="Big" Seek="4">u.bin</DataItem>'
        "</DataItem></Attribute></Grid>"
        for step in range(2)
    )
    (tmp_path / "a.xmf").write_text(
        '<Xdmf><Domain><Topology TopologyType="2DCoRectMesh" Dimensions="3 4"/><Geometry Type="ORIGIN_DXDY">'
        "<DataItem>5 0</DataItem><DataItem>1 2</DataItem></Geometry>"
        '<Grid GridType="Collection" CollectionType="Temporal">'
        f'<Time TimeType="HyperSlab"><DataItem>1 0.5 2</DataItem></Time>{steps}</Grid></Domain></Xdmf>'
    )
    data = open_snapshots(tmp_path / "a.xmf")
    np.testing.assert_array_equal(data.u, values)
    assert [data[name].values.tolist() for name in ("time", "y", "x")] == [[1, 1.5], [5, 6, 7], [0, 2, 4, 6]]


def test_functions_are_arithmetic_and_nothing_else(tmp_path):
    def read(formula):
        path = tmp_path / f"{len(formula)}.xdmf"
        arrays = item(path, "a", U[0]) + item(path, "b", U[1])
        result = f'<DataItem ItemType="Function" Function="{formula}">{arrays}</DataItem>'
        return open_snapshots(document(path, [(0, f'<Attribute Name="u">{result}</Attribute>')])).u[0]

    np.testing.assert_allclose(read("JOIN($0 - 1, abs($1), 0*$0)"), np.c_[U[0] - 1, abs(U[1]), 0 * U[0]])
    with pytest.raises(ValueError, match="is not read"):
        read("print($0)")


def test_a_file_that_includes_itself_is_refused(tmp_path):
    (tmp_path / "a.xdmf").write_text('<Xdmf xmlns:xi="x"><Domain><xi:include href="a.xdmf"/></Domain></Xdmf>')
    with pytest.raises(ValueError, match="include themselves"):
        open_snapshots(tmp_path / "a.xdmf")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("xdmf") / "a.xdmf"
    return document(path, function(path, "u", TIMES, U))


@settings(max_examples=60)
@given(place=st.floats(0, 0.999), byte=st.sampled_from([None, b"?", b"<", b" ", b"x"]))
def test_damage_never_gives_other_numbers(sound, damage, place, byte):
    damage(sound, place, byte, U)
