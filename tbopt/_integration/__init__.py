"""Adaptive integration of the states and the costates under a given policy."""
