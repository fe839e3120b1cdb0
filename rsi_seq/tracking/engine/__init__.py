"""The loop over periods, and its two back ends: threads and Dask."""
