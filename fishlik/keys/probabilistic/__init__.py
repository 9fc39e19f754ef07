"""Goodyear's probabilistic method, which ages fish from growth, year-class strength and survival.

`_key.py` reads the arguments, and `_stock.py` turns an assumed stock into a key. Given an abundance index,
`_iteration.py` alternates that with the population analysis in `_spa.py` to estimate fishing mortality.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
