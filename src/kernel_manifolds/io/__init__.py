"""Readers of snapshot files, one format a module. `snapshots` is the way in."""
