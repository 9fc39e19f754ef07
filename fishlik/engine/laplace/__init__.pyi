from ._band import factorise as factorise, unwhiten as unwhiten
from ._diagonal import diagonal_marginal as diagonal_marginal
from ._hessian import expand as expand, solve_effects as solve_effects
from ._marginal import (
    Evaluation as Evaluation,
    Integrand as Integrand,
    blank as blank,
    conditionals as conditionals,
    evaluate as evaluate,
)
from ._pattern import find_pattern as find_pattern
from ._precision import Precision as Precision
from ._structure import Structure as Structure, as_matrix as as_matrix, dense as dense, structure_of as structure_of
