"""`solve`: reconstructing x from measured data, with no true solution to judge by.

It is one run of one method, through the same driver as a cell of an experiment. What it adds is judgement:

1. `request.py` checks the caller's options, and `defaults.py` chooses what they leave open.
2. `reconstruct.py` makes the run. If no number of epochs is given, it may make up to two more as a second opinion.
3. `doubts.py` says why the result may be wrong, and `solution.py` is what the caller gets.
"""
