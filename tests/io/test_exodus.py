"""Exodus results with element variables, in pieces, and from solvers that were stopped."""

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.fields.mesh import mesh_of
from kernel_manifolds.io.snapshots import open_snapshots
from kernel_manifolds.io.sources import source_files

U = np.random.default_rng(0).normal(size=(3, 5))


def save(path, nodes, blocks, steps=3, **attrs):
    """A line of bars through these nodes. `blocks` maps whether a block has the stress to its elements."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts(attrs)

        def put(name, dims, values, kind="f8"):
            for dim, size in zip(dims.split(), np.shape(values), strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, None if dim == "time_step" else size)
            file.createVariable(name, kind, dims.split())[:] = values

        file.createDimension("num_dim", 1)
        file.createDimension("num_el_blk", len(blocks))
        put("time_whole", "time_step", np.arange(steps))
        put("coordx", "num_nodes", nodes)
        put("node_num_map", "num_nodes", np.add(nodes, 1), "i4")
        put("elem_num_map", "num_elem", np.concatenate(list(blocks.values())) + 1, "i4")
        for word, name in ("nod", "u"), ("elem", "stress"):
            put(f"name_{word}_var", f"num_{word}_var len_name", np.array([[name]], "S8").view("S1"), "S1")
        put("vals_nod_var1", "time_step num_nodes", U[:steps, nodes])
        for number, (has_stress, cells) in enumerate(blocks.items(), 1):
            ends = [[nodes.index(cell) + 1, nodes.index(cell + 1) + 1] for cell in cells]
            put(f"connect{number}", f"num_el_in_blk{number} num_nod_per_el{number}", ends, "i4")
            file[f"connect{number}"].elem_type = "BAR2"
            if has_stress:
                put(f"vals_elem_var1eb{number}", f"time_step num_el_in_blk{number}", -U[:steps, cells])
    return path


def test_blocks_are_joined_and_masked_where_they_lack_a_variable(tmp_path):
    path = save(tmp_path / "a.e", [0, 1, 2, 3, 4], {1: [0], 0: [1], 2: [2, 3]})
    np.testing.assert_array_equal(
        open_snapshots(path, "stress").stress, np.where([1, 0, 1, 1], -U[:, :4], np.nan)
    )
    assert list(open_snapshots(path)) == ["u"]


def test_pieces_count_their_shared_nodes_once(tmp_path):
    pieces = [
        save(tmp_path / "a.e.2.0", [4, 3, 2], {1: [3, 2]}),
        save(tmp_path / "a.e.2.1", [0, 1, 2], {1: [0, 1]}),
    ]
    for source in pieces, pieces[1], tmp_path:
        data = open_snapshots(source, ["u", "stress"])
        np.testing.assert_array_equal(data.u, U)
        np.testing.assert_array_equal(data.stress, -U[:, :4])
        assert mesh_of(data).centres().ravel().tolist() == [0.5, 1.5, 2.5, 3.5]
        assert source_files(source) == pieces
    save(pieces[1], [0, 1, 2], {1: [0, 1]}, steps=2)
    with pytest.raises(ValueError, match=r"a\.e\.2\.1 has 2 steps"):
        open_snapshots(tmp_path)
    pieces[1].unlink()
    with pytest.raises(ValueError, match=r"a\.e\.2\.1 is missing"):
        open_snapshots(tmp_path)


def test_a_step_after_the_last_written_time_is_left_out(tmp_path, caplog):
    path = save(tmp_path / "a.e", [0, 1, 2, 3, 4], {1: [0]}, last_written_time=1.0)
    np.testing.assert_array_equal(open_snapshots(path).u, U[:2])
    assert "1 unfinished" in caplog.text


@given(place=st.floats(0, 0.999))
def test_a_file_that_is_cut_off_never_gives_other_numbers(tmp_path_factory, damage, place):
    damage(save(tmp_path_factory.mktemp("exodus") / "a.e", [0, 1, 2, 3, 4], {1: [0]}), place, None, U)
