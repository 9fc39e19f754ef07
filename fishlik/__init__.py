"""Age composition and total mortality of fish stocks by maximum likelihood, on JAX.

Names load on first use, so importing fishlik does not import JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # __init__.pyi lists the public names
