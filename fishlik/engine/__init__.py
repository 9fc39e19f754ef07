"""From a log-likelihood to a fit: constraints, restarts, Laplace, covariance, batches. Knows nothing of fish."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
