"""Datasets in, matplotlib figures out. `catalog` lists the figures and `render` writes them."""
