"""The saved state, as a NetCDF4 file or a Zarr folder."""
