"""The `numba` engine: a rule's graphs, turned into machine code by llvmlite, which is Numba's back end.

A kernel takes a fraction of a second to make, so none is kept on disk, and none can be out of date.
"""
