"""From scattered, noisy positions to ordered cross-track profiles, with slopes and the reason for each hole.

Phase noise moves a scatterer along its range circle, so it errs in position as much as in height, and neighbours may
swap places. Each is therefore slid along the local slope to a smoothed position before any gridding. `out` is the
distance from the track, positive on the side the radar looks to.
"""

import numpy as np

from xglistin.core.jit import kernel
from xglistin.core.schema import Flag

#: Rows on each side that a row's result depends on.
REACH = 2
_COLUMNS = 3
_SLIDE = 2.5  # standard deviations
#: A pixel this many times as wide as on level ground is too near layover to use.
_WIDEST = 10.0
_SHADOW, _LAYOVER = int(Flag.SHADOW), int(Flag.LAYOVER)


@kernel
def fit_along_range(
    out: np.ndarray, error: np.ndarray, component: np.ndarray, level_width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the position and width in m of each pixel, from a line through its neighbours in range."""
    place, width = np.full(out.shape, np.nan), np.full(out.shape, np.nan)
    weights = 1 / (error * error + 0.01)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            if np.isnan(out[i, j]):
                continue
            # A weak pull towards level ground settles a pixel that stands alone.
            total, first, second, mean, moment = 0.0, 0.0, 0.02 * weights[i, j], 0.0, 0.0
            for k in range(max(-_COLUMNS, -j), min(_COLUMNS + 1, out.shape[1] - j)):
                value = out[i, j + k] - out[i, j] - k * level_width[i, j]
                if component[i, j + k] == component[i, j] and not np.isnan(value):
                    weight = (_COLUMNS + 1 - abs(k)) * weights[i, j + k]
                    total, first, second = total + weight, first + weight * k, second + weight * k * k
                    mean, moment = mean + weight * value, moment + weight * value * k
            slope = (total * moment - first * mean) / (total * second - first * first)
            place[i, j], width[i, j] = out[i, j] + (mean - slope * first) / total, level_width[i, j] + slope
    return place, width


@kernel
def smooth_along_track(
    place: np.ndarray, width: np.ndarray, component: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return both averaged over rows that lie evenly on either side, and the position's change per row."""
    smooth_place, smooth_width, drift = place.copy(), width.copy(), np.zeros(place.shape)
    for i in range(1, place.shape[0] - 1):
        for j in range(place.shape[1]):
            count, squares = 1, 0
            for k in range(1, min(REACH, i, place.shape[0] - 1 - i) + 1):
                pair = place[i - k, j] + place[i + k, j]
                if np.isnan(pair) or not component[i - k, j] == component[i, j] == component[i + k, j]:
                    break
                smooth_place[i, j] += pair
                smooth_width[i, j] += width[i - k, j] + width[i + k, j]
                drift[i, j] += k * (place[i + k, j] - place[i - k, j])
                count, squares = count + 2, squares + 2 * k * k
            smooth_place[i, j] /= count
            smooth_width[i, j] /= count
            drift[i, j] /= max(squares, 1)
    return smooth_place, smooth_width, drift


def slide(out: np.ndarray, smooth: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return the smoothed positions, but no further from the measured ones than noise explains: cliffs stay sharp."""
    return out + np.clip(smooth - out, -_SLIDE * error, _SLIDE * error)


@kernel
def put_in_order(
    place: np.ndarray, width: np.ndarray, error: np.ndarray, level_width: np.ndarray, flags: np.ndarray
) -> None:
    """Make each row's positions increase. A pixel further out of order than noise explains becomes NaN: layover."""
    columns = place.shape[1]
    tails, before, ordered = np.empty(columns, np.int64), np.empty(columns, np.int64), np.empty(columns, np.bool_)
    for i in range(place.shape[0]):
        row, length = place[i], 0
        for j in range(columns):  # the longest increasing subsequence, so that a stray pixel costs only itself
            if width[i, j] > _WIDEST * level_width[i, j]:
                row[j], flags[i, j] = np.nan, flags[i, j] | _LAYOVER
            if np.isnan(row[j]):
                continue
            low, high = (length, length) if length and row[tails[length - 1]] < row[j] else (0, length)
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if row[tails[middle]] < row[j] else (low, middle)
            tails[low], before[j], length = j, tails[low - 1] if low else -1, max(length, low + 1)
        ordered[:] = False
        j = tails[length - 1] if length else -1
        while j >= 0:
            ordered[j], previous = True, before[j]
            for k in range(previous + 1 if previous >= 0 else j, j):
                between = row[previous] + (row[j] - row[previous]) * (k - previous) / (j - previous)
                if abs(between - row[k]) < 2 * _SLIDE * error[i, k]:
                    row[k], ordered[k] = between, True
            j = previous
        for j in range(columns):
            if not (ordered[j] or np.isnan(row[j])):
                row[j], flags[i, j] = np.nan, flags[i, j] | _LAYOVER


@kernel
def fill_holes(
    place: np.ndarray,
    width: np.ndarray,
    fallback: np.ndarray,
    sine: np.ndarray,
    power: np.ndarray,
    step: float,
    flags: np.ndarray,
) -> None:
    """Give pixels without a height a place between their neighbours, and flag the holes that are shadow or layover.

    `fallback` is the position on the reference surface, `sine` that of its incidence, and `step` the range spacing.
    """
    columns = place.shape[1]
    for i in range(place.shape[0]):
        last = -1
        for j in range(columns):
            if np.isnan(place[i, j]):
                continue
            if last < 0:
                for k in range(j - 1, -1, -1):
                    width[i, k] = step / sine[i, k]
                    place[i, k] = place[i, k + 1] - (width[i, k] + width[i, k + 1]) / 2
            elif j > last + 1:
                count, gap = j - last - 1, place[i, j] - place[i, last]
                edges = min((width[i, last] + width[i, j]) / 2, gap * 0.9)
                each, start = (
                    (gap - edges) / count,
                    place[i, last] + edges * width[i, last] / (width[i, last] + width[i, j]),
                )
                level, grazing = step / sine[i, j], step * sine[i, j]
                dark = np.nanmean(power[i, last + 1 : j]) < 0.25 * (power[i, last] + power[i, j])
                # A shadow runs along the ray; layover folds much ground into few bright pixels.
                cause = _SHADOW if dark and each < (level + 2 * grazing) / 3 else _LAYOVER if each > 2 * level else 0
                for k in range(last + 1, j):
                    place[i, k], width[i, k] = start + each * (k - last - 0.5), each
                    flags[i, k] |= cause
            last = j
        for k in range(last + 1, columns):
            width[i, k] = step / sine[i, k]
            place[i, k] = place[i, k - 1] + (width[i, k] + width[i, k - 1]) / 2 if k else fallback[i, k]
            if last < 0 and k:
                place[i, k] = max(fallback[i, k], place[i, k - 1] + 0.01 * step)
