"""The programme of a model with many states, which are eliminated before IPOPT sees it."""
