"""Many runs: designs, chunks, Dask, and results streamed to disk."""
