"""Functions of time as plain data: piecewise polynomials, policies and trajectories."""
