"""Where cells run and are kept: cores, cluster and store."""
