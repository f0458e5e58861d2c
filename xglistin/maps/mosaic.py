"""One seamless map from overlapping swaths."""

import operator
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from scipy import ndimage

from xglistin.core import checks, schema, tiles
from xglistin.geometry import grid
from xglistin.geometry.sch import Peg
from xglistin.io.points import PointsLike
from xglistin.maps import overlay, region, surveys, ties, trend
from xglistin.maps.block import Correction, adjust_block
from xglistin.maps.layout import Layout, covering

_MEANS = ("correlation", "power", "systematic_error")
_SPECKS = 5  # pixels; holes narrower than this are no edge
_LABELS = {
    "count": ("number of swaths with a height", "1"),
    "systematic_error": (trend.SYSTEMATIC, "m"),
    "swath": ("place of the swath in the list", "1"),
    "swath_name": ("name of the swath", None),
    "bias": ("error at nadir that was removed", "m"),
    "tilt": ("growth of the removed error away from the track", "millidegree"),
    "sigma_bias": ("standard error of the bias, given what was not observed", "m"),
    "sigma_tilt": ("standard error of the tilt, given what was not observed", "millidegree"),
    "group": ("set of swaths that overlaps connect", "1"),
    "overlaps": ("number of other swaths that the swath is tied to", "1"),
    "control_points": ("number of control points used on the swath", "1"),
    "height_observed": ("whether control fixes the height; if not, the group's biases are made to sum to zero", None),
    "slope_observed": ("whether the ties fix the slope across the track; if not, opposite looks share it", None),
}


def mosaic(
    swaths: Iterable[Any] | Mapping[str, Any],
    adjust: bool = True,
    control: PointsLike | None = None,
    crs: Any = None,
    resolution: Any = None,
    *,
    exclude: Any = None,
    threshold: float | None = None,
    drift: float | None = None,
    feather: float | None = None,
) -> xr.Dataset:
    """Remove every swath's bias and tilt in one robust adjustment, and blend the swaths by inverse variance.

    The adjustment is computed at once, from the overlaps alone. The map is lazy if any swath is.

    Parameters
    ----------
    swaths : list or mapping
        Swaths, maps or their paths, optionally by name. One without a peg gets a bias alone. Unless all have
        ``sigma_h``, all weigh the same.
    adjust : bool
        Whether to find and remove the errors, or only to blend.
    control : dataset or path, optional
        Points that fix the height and slope. Without them the biases sum to zero and, if all lines are parallel,
        opposite looks are given the same mean tilt.
    crs, resolution : optional
        As in `geocode`. By default the projection that all the maps share, if any, and the finest resolution.
    exclude : path, shapely geometry or raster, optional
        Ground to keep out of the adjustment, such as moving ice. It is still mapped.
    threshold : float, optional
        Makes `exclude` a raster of speeds, to be left out where it is above this value.
    drift : float, optional
        Lets bias and tilt vary along the track, linearly between knots at most this many m apart.
    feather : float, optional
        Distance in m over which a swath fades out at its edges; by default up to 32 of its pixels.

    Returns
    -------
    xarray.Dataset
        A map of ``height``, ``count``, and ``sigma_h``, ``error_area``, ``correlation`` and ``power`` as far as the
        swaths have them; with `control` also ``systematic_error``. By ``swath``: the ``bias`` (m) and ``tilt``
        (millidegrees) that were removed, ``sigma_bias``, ``sigma_tilt``, ``overlaps``, ``control_points``, ``group``,
        ``height_observed`` and ``slope_observed``.
    """
    names, found = surveys.as_surveys(swaths, "swaths", "mosaic")
    surveys.same_datum(found, "swaths and control", with_points=control is not None)
    if not isinstance(adjust, bool | np.bool_):
        raise ValueError(f"adjust must be True or False, found {checks.shown(adjust)}; give points as control=.")
    if not adjust and any(option is not None for option in (control, exclude, drift)):
        raise ValueError("control, exclude and drift belong to the adjustment; leave them out, or pass adjust=True.")
    threshold = region.checked_threshold(threshold, exclude, "exclude")
    drift = None if drift is None else checks.number("drift", drift, "m between knots", low=100)
    feather = None if feather is None else checks.number("feather", feather, "m", low=0)
    target = _target([Layout.of(ds) for ds in found], crs, resolution)
    result = grid.map_dataset({}, target.coordinate(0), target.coordinate(1), target.frame)
    bare = [name for name, ds in zip(names, found, strict=True) if "sigma_h" not in ds]
    if 0 < len(bare) < len(found):
        _warn(f"Swaths {bare} have no sigma_h, so all weigh the same, and sigma_h is NaN where these have heights.")

    corrections, report = [Correction()] * len(found), pd.DataFrame({"bias": [0.0] * len(found), "tilt": 0.0})
    if adjust:
        table, side = ties.overlap_ties(found, target, not bare)
        table["share"] = 1.0
        if control is not None:
            table = pd.concat([table, ties.control_ties(found, control, target, not bare)])
        if exclude is not None and len(table):
            table = table[
                ~region.contains(exclude, result, *ties.surroundings(table, side), "exclude", threshold).any(0)
            ]
        corrections, report = adjust_block(table, [Peg.of(ds) for ds in found], drift)
        if len(found) > 1 and (alone := [names[k] for k in np.flatnonzero(report["overlaps"] == 0)]):
            _warn(f"Swaths {alone} share no usable ground with any other, so only control can adjust them.")
    known = report["height_observed"].tolist() if control is not None else [None] * len(found)
    result = result.assign(_blend(found, corrections, known, target, feather, not bare))
    result = result.assign({name: ("swath", column.to_numpy()) for name, column in report.items()})
    result = result.assign_coords(swath=np.arange(len(found), dtype=np.int32), swath_name=("swath", names))
    if all(times := [surveys.date_of(ds) for ds in found]):
        result = result.assign_coords(time=pd.DatetimeIndex(times).mean().to_datetime64())
    if datum := found[0]["height"].attrs.get("vertical_datum"):
        result["height"].attrs = {**found[0]["height"].attrs, "vertical_datum": datum}
    result = surveys.label(result, _LABELS).assign_attrs(title="Mosaic")
    options = {"adjust": adjust, "control": control, "exclude": exclude, "drift": drift}
    return schema.finish(result, None, "mosaic", swaths=names, **options)


def _warn(message: str) -> None:
    warnings.warn(message, checks.GlistinWarning, stacklevel=3)


def _target(layouts: list[Layout], crs: Any, resolution: Any) -> Layout:
    first = layouts[0].frame
    if crs is None and getattr(first, "is_projected", False) and all(other.frame == first for other in layouts):
        crs = first
    crs = grid.default_crs(*layouts[len(layouts) // 2].centre()) if crs is None else grid.as_crs(crs)
    if crs.is_compound:
        raise ValueError(f"crs must be horizontal, as heights stay above the WGS84 ellipsoid; found {crs.name}.")
    boxes = np.array([layout.bounds(crs) for layout in layouts])
    if crs.is_geographic:
        boxes[:, ::2] -= 360 * np.round((boxes[:, :1] - boxes[0, 0]) / 360)
    if resolution is None:
        resolution = min((layout.resolution(crs) for layout in layouts), key=np.prod)
    return covering((*boxes.min(0)[:2], *boxes.max(0)[2:]), crs, resolution)


def _blend(
    swaths: Sequence[xr.Dataset],
    corrections: Sequence[Correction],
    known: Sequence[bool | None],
    target: Layout,
    feather: float | None,
    weighted: bool,
) -> dict[str, xr.Variable]:
    """Return the layers of the mosaic. `known` tells for each swath whether control holds it, if there is any."""
    sources, lazy = [], False
    for ds, correction, held in zip(swaths, corrections, known, strict=True):
        layout = Layout.of(ds)
        layers = tiles.variables(ds, ["height", *surveys.ERRORS, *_MEANS[:2]], layout.dims)
        lazy |= tiles.is_lazy(layers)
        layers = overlay.lazily(layers)
        reach = min(32, min(layout.shape) // 16 + 1) if feather is None else round(feather / min(layout.pixel_size()))
        made = ["height", "fade", *(["systematic_error"] if held is not None else [])]
        output = surveys.tiling(layout, dict.fromkeys(made, np.float32))
        args = layout, Peg.of(ds), correction, held, reach
        work = [
            surveys.tile(layout.dims, layout.shape, place, *args, margin=reach + _SPECKS) for place in output.places()
        ]
        sources.append((layout, layers | tiles.map_tiles(_prepare, {"height": layers["height"]}, work, output)))
    present = {name for _, layers in sources for name in layers}
    names = ["height", *(surveys.ERRORS[:2] if "sigma_h" in present else ()), *(n for n in _MEANS if n in present)]
    graph, keys = overlay.overlay(partial(_blend_tile, tuple(names), weighted), sources, target)
    whole, chunks = keys[0][0], tuple(surveys.tiling(target, {}, overlay.TILE).chunks.values())
    arrays: dict[str, Any] = {}
    for name, dtype in {**dict.fromkeys(names, np.float32), "count": np.int16}.items():
        own = f"{name}-{whole}"
        tasks: Any = {(own, *key[1:]): (operator.itemgetter(name), key) for key in keys}
        layered = HighLevelGraph({**graph.layers, own: tasks}, {**graph.dependencies, own: {whole}})
        arrays[name] = da.Array(layered, own, chunks, meta=np.empty((0, 0), dtype))
    if not lazy:
        planned, arrays = arrays, {name: np.empty(array.shape, array.dtype) for name, array in arrays.items()}
        sinks: list[Any] = [_Sink(array) for array in arrays.values()]
        da.store(list(planned.values()), sinks, lock=False, **overlay.scheduler(lazy))
    return {name: xr.Variable(target.dims, array) for name, array in arrays.items()}


class _Sink:
    """An array for dask to write into, which it neither copies nor hashes."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        self.array[key] = values

    def __dask_tokenize__(self) -> int:
        return id(self)


def _prepare(
    arrays: tiles.Arrays,
    place: surveys.Place,
    core: surveys.Place,
    layout: Layout,
    peg: Peg | None,
    correction: Correction,
    held: bool | None,
    reach: int,
) -> tiles.Arrays:
    """Correct a window of a swath, and give it the weights that fade out at its edges."""
    valid, height = np.isfinite(arrays["height"]), arrays["height"][core]
    if not valid[core].any():
        return dict.fromkeys(("height", "fade", "systematic_error"), np.full(height.shape, np.nan, np.float32))
    solid = ndimage.minimum_filter(ndimage.maximum_filter(valid, _SPECKS), _SPECKS)
    inside = ndimage.uniform_filter(solid.astype(np.float32), 2 * reach + 1, mode="constant")[core]
    depth = np.clip(2 * inside - 1, 0, 1)

    def along(row: np.ndarray, column: np.ndarray, axis: int) -> np.ndarray:
        if peg is None:
            return 0 * (row + column)
        return peg.from_geodetic(*layout.project(row, column, surveys.LONLAT))[axis]

    s, c = (surveys.smooth_field(partial(along, axis=axis), place) for axis in (0, 1))
    result = {"height": height - correction.error(s, c), "fade": np.maximum(depth**2 * (3 - 2 * depth), 1e-3)}
    result["systematic_error"] = np.full(height.shape, np.nan, np.float32)
    if held:
        coarse = correction.uncertainty(s[::8, ::8], c[::8, ::8])
        result["systematic_error"] = coarse.repeat(8, 0).repeat(8, 1)[: height.shape[0], : height.shape[1]]
    return result


def _blend_tile(
    names: Sequence[str], weighted: bool, corner: Any, shape: tuple[int, ...], pieces: list[overlay.Piece]
) -> tiles.Arrays:
    sums = {name: np.zeros(shape) for name in names}
    totals, count = {name: np.zeros(shape) for name in names}, np.zeros(shape, np.int16)
    for piece in pieces:
        layers, at = piece.layers, piece.place
        valid, sigma = np.isfinite(layers["height"]), layers.get("sigma_h", np.nan)
        # A height of unknown error counts only where there is no other.
        trust = np.nan_to_num(np.maximum(sigma, 1e-3) ** -2, nan=0) + 1e-20 if weighted else 1.0
        weight = np.where(valid, layers["fade"].astype(float) * trust, 0)
        count[at] += valid
        for name in {"height", *_MEANS} & layers.keys():
            used = valid & (np.isfinite(layers[name]) | (name == "systematic_error"))
            sums[name][at] += np.where(used, weight * layers[name], 0)
            totals[name][at] += weight * used
        if "sigma_h" in names:
            variance = np.where(valid, (weight * sigma) ** 2, 0)
            sums["sigma_h"][at] += variance
            sums["error_area"][at] += np.where(valid, variance * layers.get("error_area", np.nan), 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        result = {name: sums[name] / totals[name] for name in names}
        if "sigma_h" in names:
            result["sigma_h"] = np.sqrt(sums["sigma_h"]) / totals["height"]
            result["error_area"] = sums["error_area"] / sums["sigma_h"]
    return {name: values.astype(np.float32) for name, values in result.items()} | {"count": count}
