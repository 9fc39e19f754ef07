from ._key import (
    HierarchicalLikelihood as HierarchicalLikelihood,
    hierarchical_each as hierarchical_each,
    hierarchical_key as hierarchical_key,
)
from ._model import loglik as loglik
from ._settings import HierarchicalSettings as HierarchicalSettings
