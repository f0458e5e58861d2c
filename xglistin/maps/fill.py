"""Fill the gaps of a map or swath, such as ice shelves, by kriging from points and from the edges of the gaps."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy import ndimage

from xglistin.core import checks, schema, tiles
from xglistin.core.schema import Flag
from xglistin.geometry.sch import geodetic_to_ecef
from xglistin.io.points import PointsLike, as_points
from xglistin.maps import sampling, tracks
from xglistin.maps.kriging import Kriging
from xglistin.maps.layout import Layout
from xglistin.maps.region import region_mask
from xglistin.maps.validate import no_overlap
from xglistin.maps.variogram import HEIGHT, PLACE

_LONLAT = pyproj.CRS.from_epsg(4326)
_TILE = 512
_BEYOND = 0.25  # points count up to this share of the grid's longer side off the grid
_LEAST_BLUNDER = 10.0  # m; less may be a rift or a crevasse
_FEWEST, _MOST_CHECKED = 3, 2000  # data in all, and points of a fold
#: The surface is smooth away from the data. It is kriged at every n-th pixel where they are `_CLEAR` × n pixels off.
_STRIDES, _CLEAR = (32, 16, 8, 4, 2, 1), 3.0
_LAYERS = ("height", "sigma_h", "error_area", "error_length", "flags", "filled")


def fill(
    ds: xr.Dataset,
    points: PointsLike | None = None,
    region: Any = None,
    *,
    max_distance: float | None = None,
    robust: bool = True,
    by: str = "track",
) -> xr.Dataset:
    """Fill gaps in the heights by ordinary kriging from the points in them and the pixels around them.

    The edges are read and the variogram is fitted at once. On dask the kriging itself is lazy.

    Parameters
    ----------
    ds : xarray.Dataset
        A map or swath with ``height``. Its heights stay as they are; `adjust` them first if they are off the points.
    points : dataset or path, optional
        Heights in the gaps. Without any, the edges alone are used.
    region : path, shapely geometry or raster, optional
        Where to fill; by default every pixel without a height. Data outside it still count.
    max_distance : float, optional
        Leave pixels empty that are more than this many m from any point or edge.
    robust : bool
        Whether to reject points that stand out from their neighbours, such as cloud tops.
    by : str
        What to leave out in turn for the accuracy: ``"track"``, ``"season"`` or a column of the points.

    Returns
    -------
    xarray.Dataset
        `ds` with ``height`` and the kriging error ``sigma_h`` in m where ``filled`` is true. A map that had no
        ``sigma_h`` has NaN elsewhere. ``fill_mean_left_out`` and ``fill_rms_left_out`` (m) compare the result with
        points that were left out, and ``fill_spread_left_out`` is near 1 if ``sigma_h`` is right there.
        ``fill_count`` and ``fill_rejected`` count the points, and ``variogram_…`` describe the model.
    """
    schema.expect(ds, "fill", ["swath", "map"], ["height"])
    layout = Layout.of(ds)
    if set(ds["height"].dims) != set(layout.dims):
        raise ValueError(f"fill() takes height on {layout.dims}, found it on {ds['height'].dims}; select one layer.")
    reach = np.inf if max_distance is None else checks.positive("max_distance", max_distance, "m")
    source = tiles.variables(ds, _LAYERS, layout.dims)
    wanted = {} if region is None else {"wanted": region_mask(region, ds)}
    table, names, rejected = _points(ds, layout, points, robust, by)

    spans = [tiles.spans(size, _TILE) for size in layout.shape]
    chunks = dict(zip(layout.dims, map(tiles.lengths, spans), strict=True))
    types = {name: np.result_type(v.dtype, np.float32) for name, v in source.items()}
    types = {"sigma_h": np.float32, "error_area": np.float32, **types, "filled": bool}
    output = tiles.Output(chunks, types | ({"flags": schema.FLAG_TYPE} if "flags" in source else {}))
    edge, gaps = _edges(source | wanted, layout, output.places())
    if region is not None and not gaps:
        warnings.warn("region holds no gaps, so nothing was filled. Check its crs.", checks.GlistinWarning, 2)
    data = np.concatenate([_pixel_means(table), edge])
    if gaps and len(data) < _FEWEST:
        raise ValueError(f"fill() needs heights in at least {_FEWEST} pixels, found {len(data)}; give more points.")
    model = Kriging.fit(data, min(layout.pixel_size())) if gaps else None

    work = [
        tiles.Tile(dict(zip(layout.dims, place, strict=True)), (place, layout, model, reach))
        for place in output.places()
    ]
    layers = tiles.map_tiles(_fill_tile, source | wanted, work, output)
    for name in source:
        layers[name].attrs = {key: x for key, x in ds[name].attrs.items() if key != "actual_range"}
    layers["filled"].attrs = {"long_name": "whether the height is kriged and not measured"}
    result = ds.assign({name: layer.transpose(*ds["height"].dims) for name, layer in layers.items()})
    result = result.assign(_report(model, table, names, edge, rejected))
    return schema.finish(result, ds, "fill", points=points, region=region, max_distance=max_distance, robust=robust)


def _points(
    ds: xr.Dataset, layout: Layout, points: PointsLike | None, robust: bool, by: str
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the points in the gaps as data followed by their row and column, their groups, and how many were bad."""
    if points is None:
        return np.empty((0, 8)), np.empty(0), 0
    if vertical := ds["height"].attrs.get("vertical_datum"):
        raise ValueError(f"height is above {vertical} and the points are above the WGS84 ellipsoid; convert it first.")
    points = as_points(points)
    longitude, latitude, height = (points[name].values.astype(float) for name in ("longitude", "latitude", "height"))
    index, size = sampling.indices(layout, longitude, latitude, height), np.array(layout.pixel_size())
    off = (np.abs(index - (np.array(layout.shape) - 1) / 2) - np.array(layout.shape) / 2) * size
    used = (off <= _BEYOND * (size * layout.shape).max()).all(1)
    if not used.any():
        raise no_overlap(layout, longitude, latitude)
    # Points on measured ground are not used, but they help to judge their neighbours.
    bad = np.zeros(used.shape, bool)
    if robust:
        bad[used] = tracks.blunders(points.isel(point=used), height[used], _LEAST_BLUNDER)
    used[used] = ~np.isfinite(sampling.sample(ds.variables["height"], layout, index[used], None))
    rejected, used = int((used & bad).sum()), used & ~bad
    sigma = points["sigma_h"].values if "sigma_h" in points.variables else 0
    table = np.column_stack([tracks.places(points), height, _variance(sigma + 0 * height), 0 * height, np.rint(index)])
    return table[used], tracks.groups(points, by, used) if used.any() else np.empty(0), rejected


def _variance(sigma: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(sigma), sigma, 0).astype(float) ** 2


def _pixel_means(table: np.ndarray) -> np.ndarray:
    return pd.DataFrame(table).groupby([6, 7]).mean().to_numpy()


def _place(layout: Layout, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    longitude, latitude = layout.project(row, column, _LONLAT)
    return geodetic_to_ecef(longitude, np.clip(latitude, -90, 90), 0.0)


def _edges(source: tiles.Source, layout: Layout, places: list[tuple[slice, ...]]) -> tuple[np.ndarray, int]:
    """Return the pixels that touch a gap as data, and the number of pixels to fill."""
    work = []
    for place in places:
        wide, core = zip(*map(tiles.widen, place, (1, 1), layout.shape), strict=True)
        work.append(tiles.Tile(dict(zip(layout.dims, wide, strict=True)), (place, core, layout)))
    needed = {name: source[name] for name in ("height", "sigma_h", "wanted") if name in source}
    edges, gaps = zip(*tiles.collect_tiles(_edge_tile, needed, work), strict=True)
    return np.concatenate(edges), sum(gaps)


def _edge_tile(
    arrays: tiles.Arrays, place: tuple[slice, ...], core: tuple[slice, ...], layout: Layout
) -> tuple[np.ndarray, int]:
    gap = ~np.isfinite(arrays["height"])
    at = np.nonzero((ndimage.maximum_filter(gap, 3) & ~gap)[core])
    height = arrays["height"][core][at]
    variance = _variance(arrays["sigma_h"][core][at] if "sigma_h" in arrays else np.zeros(height.size))
    point = _place(layout, at[0] + place[0].start, at[1] + place[1].start)
    count = int((gap & arrays.get("wanted", True))[core].sum())
    return np.column_stack([point, height, variance, np.ones(height.size)]), count


def _fill_tile(
    arrays: tiles.Arrays, place: tuple[slice, ...], layout: Layout, model: Kriging | None, reach: float
) -> tiles.Arrays:
    gap = ~np.isfinite(arrays["height"]) & arrays.get("wanted", True)
    found = _surface(model, layout, place, gap) if model and gap.any() else np.full((3, *gap.shape), np.nan)
    gap &= found[2] <= reach
    # Kriging errors are alike over about the distance to the data, on either side.
    pixel = np.prod(layout.pixel_size())
    area = np.maximum((4 * found[2]) ** 2, pixel)
    new = {"height": found[0], "sigma_h": found[1], "error_area": area, "error_length": np.sqrt(area), "filled": True}
    old = {"sigma_h": np.nan, "error_area": pixel, "filled": False, **arrays}
    result = {name: np.where(gap, new[name], old[name]) for name in new.keys() & old.keys()}
    if "flags" in arrays:
        flags = np.nan_to_num(arrays["flags"]).astype(schema.FLAG_TYPE)
        result["flags"] = np.where(gap, flags & int(Flag.GAP | Flag.PARTIAL_APERTURE), flags)
    return result


def _surface(model: Kriging, layout: Layout, place: tuple[slice, ...], gap: np.ndarray) -> np.ndarray:
    """Return `Kriging.predict` in the gaps of a tile, from ever finer lattices that are kriged only near the data."""
    top, pixel = _STRIDES[0], max(layout.pixel_size())
    needed = [np.pad(gap, [(0, -(n - 1) % top) for n in gap.shape])]
    for _ in _STRIDES[1:]:
        needed.append(ndimage.maximum_filter(needed[-1], 3)[::2, ::2])
    values = np.zeros((3, *needed[-1].shape))
    for stride, exact in zip(_STRIDES, reversed(needed), strict=True):
        if stride < top:
            values = _doubled(_doubled(values).swapaxes(1, 2)).swapaxes(1, 2)
            exact = exact & (values[2] < 2 * _CLEAR * stride * pixel)
            exact[::2, ::2] = False
        row, column = np.nonzero(exact)
        targets = _place(layout, place[0].start + stride * row, place[1].start + stride * column)
        values[:, row, column] = model.predict(targets)
    return values[:, : gap.shape[0], : gap.shape[1]]


def _doubled(values: np.ndarray) -> np.ndarray:
    result = np.repeat(values, 2, -1)[..., :-1]
    result[..., 1::2] = (values[..., 1:] + values[..., :-1]) / 2
    return result


def _report(
    model: Kriging | None, table: np.ndarray, names: np.ndarray, edge: np.ndarray, rejected: int
) -> dict[str, xr.Variable]:
    """Return the variogram, and the accuracy of kriging each fold of the points from the others and the edges."""
    fold, (error, sigma) = tracks.folds(names), np.full((2, len(table)), np.nan)
    for k in np.unique(fold):
        rest = np.concatenate([_pixel_means(table[fold != k]), edge])
        if model and len(rest):
            out = np.flatnonzero(fold == k)
            out = out[:: out.size // _MOST_CHECKED + 1]
            height, sigma[out], _ = model.using(rest).predict(table[out, PLACE])
            error[out] = height - table[out, HEIGHT]
    mean = np.nanmean(error) if np.isfinite(error).any() else np.nan
    accuracy = {
        "count": (np.int32(len(table)), "points that were kriged from", "1"),
        "rejected": (np.int32(rejected), "points that were rejected as blunders", "1"),
        "mean_left_out": (mean, "mean of the kriged heights less the points, where those were left out", "m"),
        "rms_left_out": (tracks.rms(error), "rms of the kriged heights less the points, where those were left out", "m"),
        "spread_left_out": (tracks.rms(error / sigma), "rms of those differences over their kriging error", "1"),
    }
    shape = {
        name: (getattr(model.variogram, name) if model else np.nan, f"{name} of the variogram", units)
        for name, units in (("scale", "m2"), ("length", "m"), ("exponent", "1"))
    }
    return tracks.figures("fill", accuracy) | tracks.figures("variogram", shape)
