from ._inverse import inverse_each as inverse_each, inverse_key as inverse_key
from ._key import fial as fial, fial_each as fial_each, fial_many as fial_many
from ._likelihood import FialLikelihood as FialLikelihood
from ._model import loglik as loglik
