"""The nonlinear programme on one mesh, and its solution by IPOPT."""
