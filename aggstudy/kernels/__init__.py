"""Arrays in, arrays out. Nothing here knows of xarray or Dask."""
