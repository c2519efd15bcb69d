"""All the equilibria of a frozen model, their stability, and their branches along a parameter."""
