"""Total mortality from catch curves: one estimator a file."""
