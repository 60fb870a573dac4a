"""An experiment's cells, one cell's computation, and the result."""
