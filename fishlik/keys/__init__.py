"""Age composition from ages and lengths: the result, the tools for any key, and a file or folder for each key."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
