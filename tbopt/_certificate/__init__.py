"""The independent check of an optimum. No method may import it."""
