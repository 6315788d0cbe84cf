"""Fits whose rows stay with Dask's workers."""
