"""Labelled fields to the rows of a matrix and back."""
