"""From YAML to a validated experiment.

source.py         reads YAML into plain data, and remembers the line of each value; overrides.py applies --set
model.py          validates the keys of the whole config, after plugins.py has run its plugins
sweeps.py         turns each entry of `methods` into its variants and candidates
expand.py         makes the cells of experiment.py, which checks.py then checks
presentation.py   the keys that say how results are shown
"""
