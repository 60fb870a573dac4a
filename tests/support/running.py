"""Starting a method without an experiment around it."""

import numpy as np

from sgdip.methods import prepare


def start(method, case, rank, trials):
    """Under the compiled engine, a rule that cannot be compiled is refused."""
    prepared = prepare(method, case)
    prepared = prepared.with_traits(prepared.validate(must_compile=trials.compiled))
    quietly = np.errstate(all="ignore")
    trajectory = quietly(prepared.start)(rank, trials)
    return trajectory._replace(advance=quietly(trajectory.advance))
