from ._key import probabilistic_key as probabilistic_key
from ._spa import tuned_population as tuned_population
