"""Running JAX programs: compiling and caching them, choosing a device, and planning and running batches.

A "program" is a JAX function that has been compiled for one shape of arguments. `_compile` makes programs, and `_cache`
keeps them on disk. `_batches` runs them on many rows, in the sizes that `_planner` chooses for the `_devices`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
