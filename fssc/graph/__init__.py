"""Construction of the affinity matrix W from the coefficients C."""
