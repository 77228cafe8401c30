"""The inverse of a Gram matrix, held as its Cholesky factor, which takes a sixth of the work and no more memory.

It is made and applied in blocks, because NumPy's LAPACK is far slower than its matrix products.
"""

import numpy as np

_BLOCK = 96


class GramInverse:
    """The inverse of `gram` plus a diagonal `ridge`, for use as a preconditioner. `gram` is overwritten."""

    def __init__(self, gram: np.ndarray, ridge: np.ndarray) -> None:
        gram[np.diag_indices(len(gram))] = (1 + 1e-12) * gram.diagonal() + ridge
        self._factor = gram  # Only its blocks below the diagonal. The rest stays as it was.
        self._blocks: list[tuple[int, int, np.ndarray]] = []  # The inverses of the factor's diagonal blocks.
        self._whole: np.ndarray | None = None
        try:
            for start in range(0, len(gram), _BLOCK):
                self._add_block(start, min(start + _BLOCK, len(gram)))
        except np.linalg.LinAlgError:  # Rounding has made it indefinite.
            self._whole = np.linalg.inv(np.triu(gram) + np.triu(gram, 1).T)

    def _add_block(self, start: int, stop: int) -> None:
        factor = self._factor
        panel = factor[start:, start:stop] - factor[start:, :start] @ factor[start:stop, :start].T
        inverse = np.linalg.inv(np.linalg.cholesky(panel[: stop - start]))
        factor[stop:, start:stop] = panel[stop - start :] @ inverse.T
        self._blocks.append((start, stop, inverse))

    def __matmul__(self, vectors: np.ndarray) -> np.ndarray:
        """Return the inverse times `vectors` [size, count], by forward and then backward substitution."""
        if self._whole is not None:
            return self._whole @ vectors
        factor, result = self._factor, np.empty(vectors.shape)
        for start, stop, inverse in self._blocks:
            result[start:stop] = inverse @ (vectors[start:stop] - factor[start:stop, :start] @ result[:start])
        for start, stop, inverse in reversed(self._blocks):
            result[start:stop] = inverse.T @ (result[start:stop] - factor[stop:, start:stop].T @ result[stop:])
        return result
