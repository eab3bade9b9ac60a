"""Dask arrays and frames. Imported only when one is passed."""
