"""What a cycle costs on each step between pixels: how much less likely it makes that step."""

import numpy as np

from xglistin.core.jit import kernel
from xglistin.insar.unwrap.raster import CYCLE, PI


@kernel
def step_costs(
    misfit: np.ndarray, slope: np.ndarray, variance: np.ndarray, agreement: np.ndarray, costs: np.ndarray
) -> None:
    for p in range(misfit.size):
        weight = np.float32(30) / (variance[p] + np.float32(1.02) - agreement[p] * agreement[p])
        costs[0, p] = np.float32(1) + weight * max(PI - misfit[p], np.float32(0))
        costs[1, p] = np.float32(1) + weight * max(PI + misfit[p], np.float32(0))
