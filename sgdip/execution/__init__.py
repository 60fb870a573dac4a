"""Where cells are computed, and the cache that keeps them.

runner.py      computes each distinct cell of some experiments once, unless the cache has it
cache.py       the files of finished cells; cache_key.py says when two cells are the same
workers.py     computes cells on this machine's cores, in the processes of forks.py
sharing.py     lends idle cores to the runs of one long cell
cluster.py     computes cells on a Dask cluster
"""
