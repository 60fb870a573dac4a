"""The numbers of an experiment, as data frames."""
