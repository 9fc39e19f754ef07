from ._diagonal import diagonal_marginal as diagonal_marginal
from ._marginal import (
    Evaluation as Evaluation,
    Integrand as Integrand,
    blank as blank,
    conditionals as conditionals,
    evaluate as evaluate,
    mode_of_effects as mode_of_effects,
)
from ._pattern import find_pattern as find_pattern, pattern_of as pattern_of
from ._precision import Precision as Precision
from ._structure import Structure as Structure, as_matrix as as_matrix, dense as dense, structure_of as structure_of
