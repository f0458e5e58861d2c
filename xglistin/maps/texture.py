"""The fine pattern of a surface, which moves with the ice, apart from the broad relief, which does not."""

import numpy as np

from xglistin.core.jit import kernel

_LIMIT = 4.0  # of the local amplitude; a blunder counts for no more


def texture(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return what is finer than `scale` pixels along each axis, at an even amplitude; 0 where there are no data."""
    values = np.ascontiguousarray(values, np.float32)
    lags = (np.arange(int(np.ceil(2 * size)) + 1) / size for size in scale)
    down, across = (np.exp(-(lag**2) / 2).astype(np.float32) for lag in lags)
    gentle = np.array([2, 1], np.float32)
    with np.errstate(invalid="ignore"):
        detail = _blur(_residual(values, down, across), gentle, gentle, 1)
    return _levelled(detail, _blur(np.abs(detail), down, across, 2), values)


def margin(scale: np.ndarray) -> int:
    """Return how many pixels around it the `texture` of a pixel depends on."""
    return 3 * int(np.ceil(2 * scale.max())) + 1


def _residual(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    # Single precision would round the sums of great heights by more than the texture of smooth snow.
    sample = values[::8, ::8][np.isfinite(values[::8, ::8])]
    values = values - (np.median(sample) if sample.size else np.float32(0))
    return values - _blur(values, down, across, 1)


@kernel
def _blur(values: np.ndarray, down: np.ndarray, across: np.ndarray, stride: int) -> np.ndarray:
    """Smooth with two halves of symmetric filters, whose taps lie `stride` apart.

    Pixels count only in opposite pairs. So a slope stays itself beside a hole, whose edge would else be a pattern that
    stands still.
    """
    rows, columns = values.shape
    result, line = np.empty_like(values), np.empty(columns, np.float32)
    weight = np.empty(columns, np.float32)
    for i in range(rows):
        for j in range(columns):
            line[j], weight[j] = down[0] * values[i, j], down[0]
        for k in range(1, min(len(down), min(i, rows - 1 - i) // stride + 1)):
            _add_pairs(line, weight, values[i - k * stride], values[i + k * stride], down[k])
        total = result[i]
        for j in range(columns):
            line[j] /= weight[j]
            total[j], weight[j] = across[0] * line[j], across[0]
        for k in range(1, min(len(across), (columns - 1) // (2 * stride) + 1)):
            n = k * stride
            _add_pairs(
                total[n : columns - n], weight[n : columns - n], line[: columns - 2 * n], line[2 * n :], across[k]
            )
        for j in range(columns):
            total[j] /= weight[j]
    return result


@kernel
def _add_pairs(total: np.ndarray, weight: np.ndarray, first: np.ndarray, second: np.ndarray, tap: np.float32) -> None:
    for j in range(len(total)):
        pair = first[j] + second[j]
        known = abs(pair) < np.float32(np.inf)
        total[j] += tap * pair if known else np.float32(0)
        weight[j] += tap + tap if known else np.float32(0)


@kernel
def _levelled(detail: np.ndarray, amplitude: np.ndarray, values: np.ndarray) -> np.ndarray:
    for i in range(detail.shape[0]):
        for j in range(detail.shape[1]):
            # The rounding of a smooth slope is a pattern too, but none of the ice.
            rough = amplitude[i, j] > np.float32(3e-7) * abs(values[i, j]) + np.float32(1e-4)
            level = min(max(detail[i, j] / amplitude[i, j], np.float32(-_LIMIT)), np.float32(_LIMIT))
            detail[i, j] = level if rough else np.float32(0)
    return detail
