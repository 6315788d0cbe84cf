"""Dask collections as row blocks that stay in step, and passes over them."""
