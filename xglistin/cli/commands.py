"""The commands that wrap one function each."""

from argparse import Namespace

import numpy as np
import xarray as xr

from xglistin import design as instruments
from xglistin.cli import files
from xglistin.core import schema
from xglistin.geometry.sch import Peg
from xglistin.io.open import open_dataset
from xglistin.io.points import open_points
from xglistin.maps.geocode import geocode
from xglistin.maps.layout import Layout
from xglistin.maps.validate import validate as validate_heights
from xglistin.plot.validation import plot_validation

_PICTURES = (".png", ".pdf", ".svg")


def info(arguments: Namespace) -> None:
    """Describe files without reading their arrays."""
    for path in arguments.files:
        with open_dataset(path) as ds:
            stage = schema.stage_of(ds)
            print(f"{path}: {stage or 'result'}")
            if stage in ("swath", "map"):
                layout = Layout.of(ds)
                frame = "sch" if isinstance(layout.frame, Peg) else layout.frame.name
                place = *layout.shape, *layout.pixel_size(), frame, *layout.centre()
                print("  {} × {} pixels of {:.3g} × {:.3g} m in {}, around {:.4f}° E, {:.4f}° N".format(*place))
            if peg := Peg.of(ds):
                print(f"  peg {peg.longitude:.5f}° E, {peg.latitude:.5f}° N, heading {peg.heading:.2f}°")
            if "time" in ds.coords and ds["time"].ndim == 0:
                print(f"  time {str(ds['time'].values)[:19]}")
            for name, variable in ds.data_vars.items():
                sizes = ", ".join(f"{dim}: {size}" for dim, size in variable.sizes.items())
                print(f"  {name!s:<20} {variable.dtype!s:<10} ({sizes}) {variable.attrs.get('units', '')}".rstrip())
            for line in str(ds.attrs.get("history", "")).splitlines():
                print(f"  {line}")


def convert(arguments: Namespace) -> None:
    """Write a file in another format, and on another grid if asked."""
    files.claim(arguments.output, arguments.overwrite, [arguments.file])
    with _open(arguments.file) as ds:
        needs_map = schema.stage_of(ds) == "swath" and files.ending(arguments.output) in (".tif", ".tiff")
        moved = needs_map or arguments.crs is not None or arguments.resolution is not None
        files.write(geocode(ds, arguments.crs, arguments.resolution) if moved else ds, arguments.output)


def validate(arguments: Namespace) -> None:
    """Compare heights with points."""
    for path, endings in ((arguments.output, (".nc", ".zarr")), (arguments.plot, _PICTURES)):
        if path:
            files.claim(path, arguments.overwrite, [arguments.file, *arguments.points, arguments.exclude], endings)
    points = open_points(arguments.points, arguments.points_crs)
    with open_dataset(arguments.file) as ds:
        options = {"threshold": arguments.threshold, "requirement": arguments.requirement}
        result = validate_heights(ds, points, arguments.window, arguments.exclude, not arguments.plain, **options)
    names = ("count", "mean_difference", "std_difference", "median_difference", "nmad", "bias", "tilt", "error_at_10km")
    _report(result, names)
    print(f"The requirement of {arguments.requirement:g} m is {'met' if result['meets_requirement'] else 'not met'}.")
    if arguments.output:
        files.write(result, arguments.output)
    if arguments.plot:
        files.write_figure(plot_validation(result), arguments.plot)


def design(arguments: Namespace) -> None:
    """Print an instrument's precision and error budget."""
    options = {name: getattr(arguments, name) for name in ("altitude", "posting", "baseline", "snow")}
    print(instruments.table(arguments.instrument, arguments.look_angle, **options))


def _open(path: str) -> xr.Dataset:
    return open_dataset(path, chunks={})


def _report(result: xr.Dataset, names: tuple[str, ...]) -> None:
    for name in filter(result.__contains__, names):
        error = f" ± {float(result[f'sigma_{name}']):.3g}" if f"sigma_{name}" in result else ""
        value = np.format_float_positional(float(result[name]), 4, trim="-")
        units = result[name].attrs.get("units", "1")
        print(f"{name:<20}{value}{error}{'' if units == '1' else f' {units}'}")
