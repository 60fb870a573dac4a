"""The computation of one cell."""
