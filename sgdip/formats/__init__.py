"""Users' files as arrays."""
