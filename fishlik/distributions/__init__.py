"""Distributions for your own models, each with `logpdf(x)` and `sample(key)`, in JAX.

In a likelihood, `Normal(mean, sd).of(data["y"])` is a statement. It counts as its log-density, and it lets a fit
simulate data and give residuals.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
