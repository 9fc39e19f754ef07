"""Age composition from ages and lengths: one estimator a file."""
