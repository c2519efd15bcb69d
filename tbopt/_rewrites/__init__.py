"""Rewrites from the problem that the user wrote to the core problem that a method solves."""
