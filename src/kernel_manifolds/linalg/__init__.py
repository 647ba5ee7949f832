"""Numerical linear algebra: arrays in, arrays out."""
