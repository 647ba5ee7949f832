import netCDF4
import numpy as np
import pytest

from kernel_manifolds.problems.bracket.mesh import generate_mesh


@pytest.fixture(scope="session")
def norma_mesh(shared):
    return shared("reference/norma_bracket.g")


@pytest.fixture(scope="session")
def generated():
    return generate_mesh()


@pytest.fixture(scope="session")
def write_exodus():
    """Write tetrahedra, and nodal variables {name: (times, nodes)}, by the Exodus II convention."""

    def write(path, points, tetrahedra, times=(), nodal=None, node_sets=None, format="NETCDF3_64BIT_OFFSET"):
        with netCDF4.Dataset(path, "w", format=format) as file:

            def add(name, values, **dims):
                for dim, length in dims.items():
                    if dim not in file.dimensions:
                        file.createDimension(dim, length)
                variable = file.createVariable(name, values.dtype, tuple(dims))
                variable[:] = values
                return variable

            def add_names(name, names, dim):
                characters = np.array([text.encode() for text in names], "S33").view("S1").reshape(-1, 33)
                add(name, characters, **{dim: len(names), "len_name": 33})

            file.title = "written by a test"
            file.createDimension("num_dim", 3)
            add("time_whole", np.array(times, float), time_step=None)
            for axis, values in zip("xyz", points.T, strict=True):
                add(f"coord{axis}", values, num_nodes=len(points))
            for k, block in enumerate(np.array_split(tetrahedra, min(2, len(tetrahedra))), start=1):
                dims = {f"num_el_in_blk{k}": len(block), f"num_nod_per_el{k}": 4}
                add(f"connect{k}", block.astype("i4") + 1, **dims).elem_type = ["TETRA4", "tet"][k - 1]
            if node_sets:
                add_names("ns_names", node_sets, "num_node_sets")
                for k, nodes in enumerate(node_sets.values(), start=1):
                    add(f"node_ns{k}", np.array(nodes, "i4") + 1, **{f"num_nod_ns{k}": len(nodes)})
            if nodal:
                add_names("name_nod_var", nodal, "num_nod_var")
                for k, values in enumerate(nodal.values(), start=1):
                    add(f"vals_nod_var{k}", values, time_step=None, num_nodes=len(points))
        return path

    return write
