"""The front end of the compiler: from a rule's NumPy functions to a graph of operations.

The problem. A user writes one step of one run in plain NumPy, and a study takes up to 10¹⁰ such steps. Called from
Python, a step costs microseconds, where its arithmetic needs nanoseconds.

The approach. The rule is *traced*, as in JAX: it is called once with stand-ins for its arrays, which record a graph of
the operations. All values in the graph are numbers or flat vectors. A matrix enters only through its products and its
rows, an image is a flat vector with index maps, and whatever is constant is computed by NumPy during the trace. The
graph shows whether the rule can run in a subspace, whether it keeps to a sparse row, and what a step costs.
`engines/` then runs it.

The Python text defines what a rule means. The tracer may fail, or may get an odd rule wrong, since the engines compare
the graph with the text, and fall back to calling the text itself. That is *eager mode*.

The files, in the order in which to read them:

    system.py, rule.py          the input: a system in blocks, and a rule's four functions
    graph.py, operations.py     the output: the graph, and the table of its operations
    tracing.py                  calls the functions, once for each path through their `if`s
    context.py, symbols.py      the state of one such call, and the stand-ins for numbers, vectors and images
    dispatch.py                 where each NumPy call on a stand-in goes:
      folding.py                  to NumPy itself, if all operands are constant
      numpy_functions.py          to operations on vectors
      matrix_functions.py         to products with matrices, whose stand-ins are in linear_maps.py
      images.py, indexing.py      to the rearrangements of index_maps.py; index_ranges.py analyses a computed index
      assignment.py               to a new node for an array that is overwritten
      masks.py                    to selections by a condition
      linear_functions.py         to the matrix of a filter or of a solver
    namespace.py                stand-ins for `np`, `int` and `math`, where dispatch does not reach
    generator.py, pcg.py        the argument `rng`
    analysis.py                 what can be read off a graph

These make a method's class into a `Rule`:

    arguments.py                binds the arguments by name
    constants.py, per_block.py  compute what decorators.py marks; scaled_copies.py tells which of that is like A
    calling.py, sparse_matrix.py  pass real matrices to a user's function
    purity.py                   detects side effects and foreign random numbers
    contractions.py             reads `np.einsum`, for the tracer and for sparse matrices
    sparse_forms.py             rearranges built-in rules for sparse matrices
"""
