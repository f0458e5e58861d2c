"""The network whose nodes are loops of four pixels, and whose arcs cross the steps between pixels.

Node p is the loop with pixel p at its upper left. Its charge is the number of cycles by which the loop fails to close.
All loops that touch one hole in the data form a single node, so an empty or noisy area costs nothing however large it
is. The hole that includes the frame is the ground, which takes any charge.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xglistin.core.jit import kernel

GROUND = 0


class Network(NamedTuple):
    """Flat arrays over the loops of a framed image."""

    width: int
    #: The node that a loop belongs to.
    owner: np.ndarray
    #: The next loop on the rim of the same hole, or 0.
    rim: np.ndarray
    charge: np.ndarray


def build(valid: np.ndarray, cycles: np.ndarray) -> Network:
    """Return the network of the valid pixels, given the whole cycles added to each step between them."""
    holes, count = ndimage.label(~valid, np.ones((3, 3), bool))
    width = valid.shape[1]
    return Network(width, *_build(holes.ravel(), count, cycles.reshape(2, -1), width))


@kernel
def _build(holes: np.ndarray, count: int, cycles: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    owner, rim, charge = np.zeros(holes.size, np.int32), np.zeros(holes.size, np.int32), np.zeros(holes.size, np.int32)
    first = np.zeros(count + 1, np.int32)
    for p in range(holes.size - width - 1):
        a, b, c, d = holes[p], holes[p + 1], holes[p + width], holes[p + width + 1]
        hole, node = max(a, b, c, d), p
        if hole == 1:
            continue
        if hole:
            if not first[hole]:
                first[hole] = p
            node = first[hole]
            if node != p and min(a, b, c, d) == 0:
                rim[p], rim[node] = rim[node], p
        owner[p] = node
        curl = cycles[1, p] + cycles[0, p + 1] - cycles[1, p + width] - cycles[0, p]
        if curl:
            charge[node] += curl
    return owner, rim, charge


@kernel
def crossing(loop: int, side: int, width: int) -> tuple[int, int, int, int]:
    """Return the loop on one side (up, down, left, right), and the axis, pixel and change of the step crossed.

    The change is the number of cycles that the step gains when one positive charge leaves by that side.
    """
    if side == 0:
        return loop - width, 1, loop, -1
    if side == 1:
        return loop + width, 1, loop + width, 1
    if side == 2:
        return loop - 1, 0, loop, 1
    return loop + 1, 0, loop + 1, -1


def integrate(valid: np.ndarray, cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum the cycles of steps whose loops all close; return each pixel's cycles and the number of its island."""
    total, island = _integrate(valid.ravel(), cycles.reshape(2, -1), valid.shape[1])
    return total.reshape(valid.shape), island.reshape(valid.shape)


@kernel
def _integrate(valid: np.ndarray, cycles: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    total, island = np.zeros(valid.size, np.int32), np.zeros(valid.size, np.int32)
    stack = np.empty(valid.size, np.int32)
    count = 0
    for seed in range(valid.size):
        if not valid[seed] or island[seed]:
            continue
        count += 1
        island[seed], stack[0], size = count, seed, 1
        while size:
            size -= 1
            p = stack[size]
            # Neighbours in the row go on last, so the fill runs along memory.
            for axis in range(2):
                step = 1 if axis else width
                if valid[p - step] and not island[p - step]:
                    total[p - step], island[p - step] = total[p] - cycles[axis, p - step], count
                    stack[size] = p - step
                    size += 1
                if valid[p + step] and not island[p + step]:
                    total[p + step], island[p + step] = total[p] + cycles[axis, p], count
                    stack[size] = p + step
                    size += 1
    return total, island
