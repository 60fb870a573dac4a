"""A config, its expansion into cells, their computation, and the store of finished cells."""
