"""Pontryagin's conditions along a trajectory, and the certificate built on them."""
