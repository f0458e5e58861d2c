"""Many surveys on one grid, tile by tile. A tile depends only on the surveys that touch it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import shapely
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xglistin.core import threads, tiles
from xglistin.maps import surveys
from xglistin.maps.geocode import regrid
from xglistin.maps.layout import Layout

TILE = 512


@dataclass(frozen=True)
class Piece:
    """The layers of survey number `survey` in the part `place` of a tile."""

    survey: int
    place: surveys.Place
    layers: tiles.Arrays


class _Window:
    """Lets dask read a variable in memory or in a file without copying or hashing it."""

    def __init__(self, variable: xr.Variable) -> None:
        self.variable, self.shape, self.dtype, self.ndim = variable, variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.variable[key].values


def lazily(layers: tiles.Source) -> dict[str, xr.Variable]:
    """Return layers backed by dask."""
    return {
        name: v if v.chunks else xr.Variable(v.dims, da.from_array(_Window(v), 2 * TILE, name=False))
        for name, v in layers.items()
    }


def scheduler(lazy: bool) -> dict[str, Any]:
    """Return the options for computing: the user's scheduler if the input was `lazy`, else our own threads."""
    return {} if lazy else {"scheduler": "threads", "num_workers": threads.available()}


def outline(source: Layout, target: Layout) -> shapely.Geometry:
    """Return the ground that `source` covers, with a pixel to spare, as a polygon of rows and columns of `target`."""
    ring = shapely.get_coordinates(shapely.segmentize(shapely.box(0, 0, 1, 1), 1 / 32)) * source.shape - 0.5
    polygon = shapely.make_valid(shapely.Polygon(target.locate(source, *ring.T)[:, :2]))
    # A survey around a pole is no closed ring in longitude and latitude.
    torn = getattr(target.frame, "is_geographic", False) and np.ptp(polygon.bounds[1::2]) * target.step[1] > 270
    return shapely.box(0, 0, *target.shape) if torn else polygon.buffer(1.5)


def overlay(
    function: Callable[[tuple[int, int], tuple[int, ...], list[Piece]], Any],
    sources: Sequence[tuple[Layout, Mapping[str, xr.Variable]]],
    target: Layout,
    least: int = 0,
) -> tuple[HighLevelGraph, list[tuple[str, int, int]]]:
    """Return a dask graph of ``function(corner, shape, pieces)`` for tiles under `least` surveys or more, and its keys.

    `sources` holds each survey's layout and its lazy layers.
    """
    spans = [tiles.spans(size, TILE) for size in target.shape]
    found: dict[tuple[int, int], list[tuple[Any, list[Any]]]] = defaultdict(list)
    arrays: list[Any] = []
    for number, (source, layers) in enumerate(sources):
        ground = outline(source, target)
        low = np.clip(np.floor(ground.bounds[:2]), 0, np.subtract(target.shape, 1)).astype(int)
        high = np.clip(np.ceil(ground.bounds[2:]), low + 1, target.shape).astype(int)
        cuts = [tiles.spans(int(b - a), TILE, int(a)) for a, b in zip(low, high, strict=True)]
        part = surveys.moved(target, low[0], low[1], high - low)
        gridded = {
            name: layer.data.rechunk(tuple(map(tiles.lengths, cuts)), method="tasks")
            for name, layer in regrid(xr.Dataset(layers), source, part).items()
        }
        arrays += gridded.values()
        shapely.prepare(ground)
        for i, j in np.ndindex(*map(len, cuts)):
            corner, size = np.add(low, (cuts[0][i].start, cuts[1][j].start)), tiles.lengths((cuts[0][i], cuts[1][j]))
            if ground.intersects(shapely.box(*corner, *(corner + size))):
                place = tuple(slice(int(a), int(a + n)) for a, n in zip(corner % TILE, size, strict=True))
                keys = [(array.name, i, j) for array in gridded.values()]
                found[tuple((corner // TILE).tolist())].append(((number, place, tuple(gridded)), keys))
    name = f"overlay-{tokenize(function, target, [array.name for array in arrays])}"
    graph: dict[Any, Any] = {}
    for i, j in sorted(found) if least else np.ndindex(*map(len, spans)):
        if len(here := found[i, j]) >= least:
            shape, recipes = tiles.lengths((spans[0][i], spans[1][j])), [recipe for recipe, _ in here]
            work = partial(_run, function, (i * TILE, j * TILE), shape, recipes)
            graph[name, i, j] = (work, *(key for _, keys in here for key in keys))
    return HighLevelGraph.from_collections(name, graph, arrays), list(graph)


def _run(function: Callable[..., Any], corner: Any, shape: Any, recipes: list[Any], *chunks: np.ndarray) -> Any:
    rest = iter(chunks)
    pieces = [Piece(number, place, {name: next(rest) for name in names}) for number, place, names in recipes]
    return function(corner, shape, pieces)
