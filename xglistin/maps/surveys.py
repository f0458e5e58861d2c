"""Arguments that are whole surveys: their checks, dates, error layers and places on the ground."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import RectBivariateSpline

from xglistin.core import schema, tiles
from xglistin.geometry import grid
from xglistin.geometry.sch import Peg
from xglistin.io.open import open_dataset
from xglistin.io.raster import as_map
from xglistin.maps.geocode import Warp, regrid
from xglistin.maps.layout import Layout

YEAR = np.timedelta64(31_557_600, "s")  # 365.25 days
ERRORS = ("sigma_h", "error_area", "error_length")

Place = tuple[slice, ...]


def as_survey(value: Any, name: str, step: str, *variables: str) -> xr.Dataset:
    """Return a checked map or swath with `variables` (by default ``height``) from a dataset, a raster or a path."""
    ds = open_dataset(value) if isinstance(value, str | os.PathLike) else value
    foreign = isinstance(ds, xr.Dataset) and "xglistin_format" not in ds.attrs and {"y", "x"} <= ds.sizes.keys()
    if not isinstance(ds, xr.Dataset) or (foreign and not variables and "height" not in ds):
        ds = as_map(ds, name)
    variables = variables or ("height",)
    try:
        schema.expect(ds, step, ["swath", "map"], variables)
        dims = Layout.of(ds).dims
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if odd := [ds[variable] for variable in variables if set(ds[variable].dims) != set(dims)]:
        raise ValueError(f"{name} must have {odd[0].name!r} on {dims}, found it on {odd[0].dims}; select one layer.")
    return ds


def need_heights(ds: xr.Dataset, step: str) -> Layout:
    """Return the layout of a map or swath, after checking that it has one layer of ``height``."""
    schema.expect(ds, step, ["swath", "map"], ["height"])
    layout = Layout.of(ds)
    if set(ds["height"].dims) != set(layout.dims):
        raise ValueError(f"{step}() takes height on {layout.dims}, found it on {ds['height'].dims}; select one layer.")
    return layout


def as_pair(later: Any, earlier: Any, step: str, *variables: str) -> tuple[xr.Dataset, xr.Dataset]:
    """Return two checked surveys that overlap."""
    later, earlier = as_survey(later, "later", step, *variables), as_survey(earlier, "earlier", step, *variables)
    need_overlap(Layout.of(later), Layout.of(earlier), "earlier")
    return later, earlier


def as_change(change: Any, step: str) -> xr.Dataset:
    """Return a checked map or swath of ``dh``."""
    if isinstance(change, xr.Dataset) and "dh" not in change:
        raise ValueError(f"{step}() needs the variable 'dh', found {list(change.data_vars)}. Call difference() first.")
    return as_survey(change, "change", step, "dh")


def as_surveys(values: Any, name: str, step: str) -> tuple[list[str], list[xr.Dataset]]:
    """Return the labels and datasets of a list, or of a mapping from labels, of maps, swaths and paths."""
    if isinstance(values, str | xr.Dataset | xr.DataArray) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list of maps, swaths or paths, found one {type(values).__name__}.")
    items = list(values.values() if isinstance(values, Mapping) else values)
    if not items:
        raise ValueError(f"{name} must hold at least one map, swath or path, found none.")
    found = [as_survey(item, f"{name}[{k}]", step) for k, item in enumerate(items)]
    same_datum(found, name)
    if isinstance(values, Mapping):
        return [str(key) for key in values], found
    return [Path(item).name if isinstance(item, str | os.PathLike) else str(k) for k, item in enumerate(items)], found


def same_datum(surveys: Iterable[xr.Dataset], name: str, *, with_points: bool = False) -> None:
    """Refuse heights above different surfaces. Points are always above the ellipsoid."""
    ellipsoid = "the WGS84 ellipsoid"
    found = {str(ds["height"].attrs.get("vertical_datum") or ellipsoid) for ds in surveys}
    if len(found := found | {ellipsoid} if with_points else found) > 1:
        raise ValueError(f"{name} have heights above {' and '.join(sorted(found))}; convert them to one datum first.")


def date_of(ds: xr.Dataset) -> np.datetime64 | None:
    """Return the mean time of a survey, or None."""
    if "time" not in ds.variables or ds["time"].dtype.kind != "M":
        return None
    time = np.ravel(ds["time"].mean().values).astype("M8[ns]")[0]
    return None if np.isnat(time) else time


def dates(later: xr.Dataset, earlier: xr.Dataset) -> dict[str, Any]:
    """Return the coordinates ``time`` and ``interval`` of a comparison, as far as they are known."""
    end, start = date_of(later), date_of(earlier)
    if end is None or start is None:
        return {}
    attrs = {"long_name": "time since the earlier survey", "units": "julian_year"}
    return {"time": end, "interval": ((), (end - start) / YEAR, attrs)}


def dates_of(result: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the `dates` that a comparison carries."""
    found = result.variables
    return {name: found[name] for name in ("time", "interval") if name in found and not found[name].ndim}


def layers_on(ds: xr.Dataset, names: Sequence[str], target: Layout, warp: Warp | None = None) -> dict[str, xr.Variable]:
    """Return those of the named layers that exist on another layout. One value stands for a whole layer."""
    source = Layout.of(ds)
    layers = tiles.variables(ds, names, source.dims)
    layers = {name: v if v.dtype.kind == "f" else v.astype(np.float32) for name, v in layers.items()}
    return layers if source == target and not warp else regrid(xr.Dataset(layers), source, target, warp)


def error_area(layers: Mapping[str, Any], pixel: Any) -> Any:
    """Return the area in m² that holds one independent error, which is at least the `pixel`'s."""
    return np.fmax(layers["error_area"], np.float32(pixel)) if "error_area" in layers else np.float32(pixel)


def on_grid_of(ds: xr.Dataset, layers: Mapping[str, Any], **coords: Any) -> xr.Dataset:
    """Return layers as a dataset with the grid and the peg of `ds`, or with new values of its two `coords`."""
    layout, peg = Layout.of(ds), Peg.of(ds)
    a, b = (coords.get(dim, ds[dim].values) for dim in layout.dims)
    if isinstance(layout.frame, Peg):
        return xr.Dataset(layers, {"s": a, "c": b, **layout.frame.coords()})
    return grid.map_dataset(layers, a, b, layout.frame).assign_coords(peg.coords() if peg else {})


def label(ds: xr.Dataset, labels: Mapping[str, tuple[str, str | None]]) -> xr.Dataset:
    """Give the variables of a new dataset their long names and units, in place, and return it."""
    for name, (long_name, units) in labels.items():
        if name in ds.variables:
            ds.variables[name].attrs = {"long_name": long_name, **({"units": units} if units else {})}
    return ds


def need_overlap(layout: Layout, other: Layout, name: str) -> None:
    """Refuse the argument `name` if its grid, `other`, lies wholly beside `layout`."""
    for first, second in ((layout, other), (other, layout)):
        row, column = (np.linspace(-0.5, size - 0.5, 33) for size in second.shape)
        index = first.locate(second, row[:, None], column[None, :])[..., :2].reshape(-1, 2)
        index = index[np.isfinite(index).all(1)]
        if not index.size or (index.max(0) < -0.5).any() or (index.min(0) > np.subtract(first.shape, 0.5)).any():
            raise ValueError(
                "{} does not overlap this survey: it lies around {:.3f}° E, {:.3f}° N and this one around {:.3f}° E, "
                "{:.3f}° N. Check the files, and their crs.".format(name, *other.centre(), *layout.centre())
            )


def moved(layout: Layout, rows: float, columns: float, shape: Any = None) -> Layout:
    """Return the layout that starts at a fractional index of `layout`."""
    start = float(layout.coordinate(0, rows)), float(layout.coordinate(1, columns))
    return replace(layout, start=start, shape=layout.shape if shape is None else tuple(map(int, shape)))  # type: ignore[arg-type]


def coarsened(layout: Layout, zoom: np.ndarray) -> Layout:
    """Return the layout over the same ground whose pixels are `zoom` times as large along each dimension."""
    rows, columns = np.maximum(np.ceil(layout.shape / zoom - 1e-9), 2).astype(int).tolist()
    down, across = np.multiply(layout.step, zoom).tolist()
    return replace(moved(layout, *(zoom - 1) / 2), step=(down, across), shape=(rows, columns))


def by_dimension(layout: Layout, x: str, y: str) -> list[str]:
    """Return two names in the order of the dimensions. On a swath x is s and y is c."""
    return [x, y] if isinstance(layout.frame, Peg) else [y, x]


def metres(layout: Layout) -> np.ndarray:
    """Return the signed step along each dimension in m: the map's own m if it is projected, else true m."""
    if isinstance(layout.frame, Peg):
        return np.array(layout.step)
    if layout.frame.is_projected:
        return np.multiply(layout.step, layout.frame.axis_info[0].unit_conversion_factor)
    return np.sign(layout.step) * layout.pixel_size()


def metres_at(layout: Layout, rows: np.ndarray) -> np.ndarray:
    """Return `metres` in some rows, with the shape (2, row, 1): on a geographic grid they change with latitude."""
    if isinstance(layout.frame, Peg) or layout.frame.is_projected:
        return metres(layout)[:, None, None] * np.ones((len(rows), 1))
    return np.sign(layout.step)[:, None, None] * pixel_sides(layout, rows[:, None], np.zeros(1))


def pixel_sides(layout: Layout, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Return the true size in m of the pixels at fractional indices, along each dimension, on a first axis."""
    a, b = np.broadcast_arrays(layout.coordinate(0, row), layout.coordinate(1, column))
    if isinstance(layout.frame, Peg):
        return np.abs(layout.step)[:, None, None] * np.ones(a.shape)
    across, down = grid.ground_steps(layout.frame, b, a, layout.step[1], layout.step[0])
    return np.linalg.norm([down, across], axis=-1)


def slopes(height: np.ndarray, step: Any) -> list[np.ndarray]:
    """Return the slope along each axis; NaN at the edges, where it would share the noise of the height itself."""
    return [slope[1:-1, 1:-1] for slope in np.gradient(np.pad(height, 1, constant_values=np.nan), *step)]


def cell_sums(values: np.ndarray, cell: int) -> np.ndarray:
    """Return the sums over squares of `cell` pixels, of which the last may be cut short."""
    for axis in (1, 0):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], cell), axis, float)
    return values


def smooth_field(function: Any, place: Place) -> np.ndarray:
    """Return a smooth ``function(row, column)`` at every pixel of a window, from a spline through a few values."""
    down, across = (np.linspace(piece.start - 0.5, piece.stop - 0.5, 8) for piece in place)
    spline = RectBivariateSpline(down, across, function(down[:, None], across[None, :]))
    return spline(*(np.arange(piece.start, piece.stop) for piece in place))


def pixel_area(layout: Layout, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Return the true area in m² of the pixels at fractional indices."""
    a, b = np.broadcast_arrays(layout.coordinate(0, row), layout.coordinate(1, column))
    if isinstance(layout.frame, Peg):
        return abs(np.prod(layout.step)) * np.cos(b / layout.frame.radius)
    if layout.frame.is_geographic:
        a = np.clip(a, -90 + abs(layout.step[0]) / 2, 90 - abs(layout.step[0]) / 2)
    return np.linalg.norm(np.cross(*grid.ground_steps(layout.frame, b, a, layout.step[1], layout.step[0])), axis=-1)


def tiling(layout: Layout, layers: Mapping[str, Any], size: int = 1024) -> tiles.Output:
    """Return the output that covers a layout with square tiles."""
    sizes = (tiles.lengths(tiles.spans(n, size)) for n in layout.shape)
    return tiles.Output(dict(zip(layout.dims, sizes, strict=True)), layers)


def tile(dims: Sequence[str], shape: Sequence[int], place: Place, *args: Any, margin: int = 0) -> tiles.Tile:
    """Return the tile that reads a window and a margin. Its arguments start with the window, and its place in that."""
    wide, core = zip(*(tiles.widen(piece, margin, n) for piece, n in zip(place, shape, strict=True)), strict=True)
    return tiles.Tile(dict(zip(dims, wide, strict=True)), (place, core, *args))
