"""Finding the maximum of a likelihood: the steps from one start, and the search over many starts.

A `Solver` (`_solver`) makes one run, from a `Start` to an `Endpoint`. `_choice` picks one for a model: `_newton` or
`_lbfgs` for fixed effects, and `_quasi_newton` or `_average_information` when there are random effects. `_runner`
compiles a solver and runs it on many rows, with the structure of the random effects from `_sparsity`. `_search` decides
how many starts to run, and collects the maxima.

Progress is measured by Newton's decrement, `gradient @ inverse(information) @ gradient`. Near a maximum it is the
squared distance from that maximum, in standard errors.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
