"""The back ends, which take a rule through many steps of many runs. `rules/__init__.py` describes the front end.

There are three. All draw the same row indices and random numbers, so they differ only by rounding.

    eager.py        calls the rule's Python functions, run by run. This defines what a rule means
    vectorised.py   evaluates the graph with NumPy, for all runs at once: `engine: numpy`
    llvm/           compiles the graph to machine code: `engine: numba`, the default

The other files:

    trajectory.py, streams.py   what a running method looks like from outside, and its random indices
    choose.py                   starts a rule on the engine that suits it
    self_check.py               compares single steps of a user's graph with eager ones, at ever later k
    breakdown.py                finds the step at which a run met a NaN
    cost.py, counting.py        count the passes over A that a step costs, from the graph or in eager mode

If the self-check finds a difference, it raises NotCompilable in the middle of a run. The cell, or `solve`, catches
that, and starts again from step 0 in eager mode.
"""
