"""Raw echoes of any terrain, flight and instrument, with the truth beside them."""

from xglistin.simulate.flight import Flight
from xglistin.simulate.scenes import Scene, glacier, scene

__all__ = ["Flight", "Scene", "glacier", "scene"]
