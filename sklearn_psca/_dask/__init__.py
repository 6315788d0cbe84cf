"""All that is particular to Dask: ``data`` below the checks, ``fitting`` above."""
