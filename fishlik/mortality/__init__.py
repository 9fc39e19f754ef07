"""Total mortality Z from catch curves.

`catch_curve` takes a table, and `catch_curves` takes arrays. Each estimator has a file that cites its source, and
`_catalogue.py` lists them. To read or write one, start with `_curve.py`, which defines what they take and return.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
