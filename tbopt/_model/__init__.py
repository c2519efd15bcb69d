"""Read and validate a problem; compile its expressions into pointwise CasADi functions."""
