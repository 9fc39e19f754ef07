from ._matrix import AgeingError as AgeingError, reading_matrix as reading_matrix, reading_moments as reading_moments
