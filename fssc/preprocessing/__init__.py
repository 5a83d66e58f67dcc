"""The stages before the solver: features, PCA, duplicates and outliers."""
