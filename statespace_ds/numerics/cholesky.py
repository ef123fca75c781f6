"""Factorisation of a sparse symmetric positive definite matrix."""

from collections.abc import Callable

import numpy as np
import scipy

from .arrays import Array
from .normal_modes import Matrix, SingularMatrix


def factorize(matrix: Matrix) -> Callable[[Array], Array]:
    """A function that solves with the matrix."""
    try:
        factors = scipy.sparse.linalg.splu(
            matrix.T.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise SingularMatrix(np.empty(0, dtype=int)) from error
    return factors.solve
