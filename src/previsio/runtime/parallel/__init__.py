"""The one parallel map, on local processes or on a Dask cluster."""
