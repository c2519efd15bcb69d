"""What every method shares: the Hamiltonian's minimiser, natural sizes and error estimates."""
