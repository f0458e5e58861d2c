"""From radar echoes to maps of ice."""

from xglistin import datasets, design, simulate
from xglistin.accessor import GlistinAccessor
from xglistin.core.checks import GlistinWarning
from xglistin.core.schema import Flag
from xglistin.core.version import __version__
from xglistin.geometry.blend import blend_navigation
from xglistin.geometry.sch import Peg
from xglistin.io.open import open_dataset
from xglistin.io.points import open_points
from xglistin.io.sbet import open_sbet
from xglistin.maps.campaign import campaign_table

__all__ = [
    "Flag",
    "GlistinAccessor",
    "GlistinWarning",
    "Peg",
    "__version__",
    "blend_navigation",
    "campaign_table",
    "datasets",
    "design",
    "open_dataset",
    "open_points",
    "open_sbet",
    "simulate",
]
