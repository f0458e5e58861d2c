"""Optional dependencies."""

import importlib
from types import ModuleType


def need(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say which extra brings it.

    Parameters
    ----------
    module : str
        Name to import.
    extra : str
        The extra of xglistin that installs it.
    purpose : str
        What the user was doing, as the subject of a sentence: "Reading LAS files".
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {module}. Install it with: pip install "xglistin[{extra}]" '
            f'(from a checkout: pip install ".[{extra}]")'
        ) from error
