"""From a log-likelihood to a fit: constraints, restarts, Laplace, covariance, batches. Knows nothing of fish."""
