"""The `numba` engine: a rule's graphs, compiled to machine code by llvmlite, which is Numba's back end.

One *kernel* takes many runs through a chunk of steps, and writes their iterates at the output steps. It is specialised
for the graph, for the number of columns, for the storage of each matrix and for the processor. Making one takes a
fraction of a second, so none is kept on disk, and none can be out of date.

The code is vectorised by hand: a loop takes four or eight *lanes* of a vector at a time. LLVM is not allowed to
reorder arithmetic, so a run gives the same bits whichever runs it is computed beside.

The files, from the outside in:

    launch.py        lays out the system and the state in memory, and calls the kernel chunk by chunk
    config.py        the choices that are fixed when a kernel is compiled
    kernel.py        the loops over runs, output steps and steps
    evaluation.py    one call of a program: which vectors are fused into loops, and which are kept in buffers
    lowering.py      the code of each operation that is not elementwise
    sampling.py      NumPy's generator PCG64, for `rng.choice` with a size
    loops.py         loops through vectors, and through dense and sparse rows; pairs.py has them for two runs at once
    arithmetic.py    elementwise functions and reductions, on lanes
    code.py          a thin layer over llvmlite
"""
