"""The computation of one cell: the runs of one method on one set of data, followed to their stop.

Read in this order:

    job.py         what is to be computed
    compute.py     the entry point, and the two reasons for which a cell starts again
    follow.py      the driver, which shows the records to the stop's monitor; `solve` uses it too
    recording.py   which steps it records, in which batches
    divergence.py  when the runs have diverged, and whether an earlier choice still stands
    status.py      the status that follows from how the runs ended
    curve.py       what is kept of the way to the stop
    outcome.py     the result as plain data; notes.py adds what the user should know about it
    subspace.py    the rank at which the runs iterate, with a design note; enrichment.py belongs to it
    repeats.py     where a cell's numbers would fall if it were repeated, for the scorecard
"""
