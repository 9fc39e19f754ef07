"""The combined forward-inverse key, and the inverse key, which has the same likelihood."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
