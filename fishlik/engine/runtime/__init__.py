"""Running JAX programs: compiling and caching them, choosing a device, and planning and running batches."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
