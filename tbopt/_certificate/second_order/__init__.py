"""The second-order condition: whether the cost curves upward in every direction left free."""
