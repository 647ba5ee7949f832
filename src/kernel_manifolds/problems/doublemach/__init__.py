"""The double Mach reflection: a Mach 10 shock meets a wedge, in the 2D Euler equations."""

from kernel_manifolds.problems.doublemach.snapshots import check_solver, simulate, write

__all__ = ["check_solver", "simulate", "write"]
