"""The former path of `formats.exodus`."""

from kernel_manifolds.io.formats.exodus import Mesh, read_mesh, read_results

__all__ = ["Mesh", "read_mesh", "read_results"]
