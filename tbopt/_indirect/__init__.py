"""The indirect methods: the forward-backward sweep and the boundary-value problem."""
