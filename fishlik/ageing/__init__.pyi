from ._matrix import AgeingError as AgeingError, reading_matrix as reading_matrix, reading_moments as reading_moments
from ._readers import ReadersResult as ReadersResult, readers as readers, restore_readers as restore_readers
from ._rereads import read_rereads as read_rereads
