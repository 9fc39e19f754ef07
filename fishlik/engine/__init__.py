"""Fits any JAX log-likelihood: constraints, restarts, the Laplace approximation, covariances and batches.

Nothing here is specific to fish. Start reading at `_model.py`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
