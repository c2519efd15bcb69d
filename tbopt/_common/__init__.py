"""What every layer uses: errors, limits, array types and the base of all results."""
