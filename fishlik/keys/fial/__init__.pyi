from ._inverse import inverse_key as inverse_key
from ._key import fial as fial
from ._likelihood import FialLikelihood as FialLikelihood
from ._many import fial_many as fial_many
from ._model import loglik as loglik
