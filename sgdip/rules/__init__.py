"""An update rule as pure functions, and as a graph of operations."""
