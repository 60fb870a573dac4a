"""Results on disk: writing, reading and verifying them."""
