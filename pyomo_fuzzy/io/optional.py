"""Libraries that only some features need, imported when first used."""

from __future__ import annotations

import importlib
from types import ModuleType

from pyomo_fuzzy.errors import MissingDependencyError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which comes with the package's `extra`, or say how to install it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"This needs {package}, which could not be imported ({error}). Install it with "
            f'`pip install {package}`, or install pyomo_fuzzy with its "{extra}" extra.'
        ) from error
