"""From radar echoes to maps of ice."""

from xglistin.core.version import __version__

__all__ = ["__version__"]
