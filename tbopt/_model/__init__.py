"""The compiled model: a `Spec` as pointwise CasADi functions."""
