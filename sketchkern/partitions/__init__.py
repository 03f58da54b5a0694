"""Run a function over partitions and add up, in this process or on Dask."""
