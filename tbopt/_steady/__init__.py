"""Equilibria of a model whose controls and time are held still, and their stability."""
