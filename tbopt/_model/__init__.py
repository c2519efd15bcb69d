"""The compiled model: a `Spec` as pointwise CasADi functions, and the `Problem` that holds it."""
