"""From radar echoes to maps of ice."""

from xglistin import datasets, design, simulate
from xglistin.accessor import GlistinAccessor
from xglistin.core.checks import GlistinWarning
from xglistin.core.schema import Flag
from xglistin.core.version import __version__
from xglistin.geometry.blend import blend_navigation
from xglistin.geometry.sch import Peg
from xglistin.insar.repeat.combine import average_heights, choose_differences
from xglistin.insar.repeat.dem import four_pass_dem
from xglistin.io.open import open_dataset
from xglistin.io.points import open_points
from xglistin.io.sbet import open_sbet
from xglistin.maps.campaign import campaign_table
from xglistin.maps.mosaic import mosaic
from xglistin.maps.rate import elevation_rate

__all__ = [
    "Flag",
    "GlistinAccessor",
    "GlistinWarning",
    "Peg",
    "__version__",
    "average_heights",
    "blend_navigation",
    "campaign_table",
    "choose_differences",
    "datasets",
    "design",
    "elevation_rate",
    "four_pass_dem",
    "mosaic",
    "open_dataset",
    "open_points",
    "open_sbet",
    "simulate",
]
