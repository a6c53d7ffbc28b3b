"""The round loop, and the Dask schedulers that run its batches."""
