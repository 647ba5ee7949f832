"""Smooth, invertible warps of structured grids, found by matching fronts. Arrays in, arrays out.

An image is a (C, n₀, n₁, n₂) array of C variables on a `Grid`; a grid of fewer dimensions has leading
axes of one cell. A warp is an (m₀, m₁, m₂, 3) array of displacements on an even lattice over the same
box, and is multilinear in between. Only `loops` needs numba, and it is imported on first use.
"""
