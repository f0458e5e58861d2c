"""From radar echoes to maps of ice."""

from xglistin import design, simulate
from xglistin.accessor import GlistinAccessor
from xglistin.core.version import __version__
from xglistin.io.open import open_dataset
from xglistin.io.points import open_points

__all__ = ["GlistinAccessor", "__version__", "design", "simulate", "open_dataset", "open_points"]
