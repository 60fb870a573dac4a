"""What makes many runs fast: index streams, the singular subspace, kernels and moments."""
