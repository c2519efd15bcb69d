"""Choose the decisions: where to start, from cell to cell, and those that no core can hold."""
