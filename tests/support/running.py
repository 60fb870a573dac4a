"""Starting a method without an experiment around it."""

from sgdip.methods import prepare


def start(method, case, rank, trials):
    """Under the compiled engine, a rule that cannot be compiled is refused."""
    conduct = prepare(method, case).examine(must_compile=trials.compiled)
    return prepare(method, case, conduct).start(rank, trials)
