"""Look-ups in small tables."""

import numpy as np
from numpy.typing import ArrayLike

from xglistin.core.jit import kernel


def bilinear(table: ArrayLike, row: ArrayLike, column: ArrayLike) -> np.ndarray:
    """Interpolate a float32 table at fractional indices that broadcast, holding its edge values beyond it."""
    row, column = np.broadcast_arrays(np.asarray(row, float), np.asarray(column, float))
    return _bilinear(np.ascontiguousarray(table, np.float32), row.flatten(), column.flatten()).reshape(row.shape)


@kernel
def _bilinear(table: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    result = np.full(row.size, np.nan)
    for k in range(row.size):
        if np.isfinite(row[k] + column[k]):
            y, x = min(max(row[k], 0), table.shape[0] - 1), min(max(column[k], 0), table.shape[1] - 1)
            i, j = min(int(y), table.shape[0] - 2), min(int(x), table.shape[1] - 2)
            upper = (1 - x + j) * table[i, j] + (x - j) * table[i, j + 1]
            lower = (1 - x + j) * table[i + 1, j] + (x - j) * table[i + 1, j + 1]
            result[k] = upper + (y - i) * (lower - upper)
    return result
