"""Maximum likelihood: the model and its derivatives in the parameters, optima, profiles, draws."""
