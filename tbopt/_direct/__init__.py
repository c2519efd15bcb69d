"""The direct method: Radau collocation on an adaptive mesh, solved by IPOPT."""
