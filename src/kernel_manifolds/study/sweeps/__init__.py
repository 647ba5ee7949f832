"""Test errors over grids of settings. They work in modal coordinates."""
