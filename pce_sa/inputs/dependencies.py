"""Import chaospy and numpoly without their side effects on logging."""

import importlib
import logging
from types import ModuleType


def import_quietly(name: str) -> ModuleType:
    """Both libraries set the root logger to DEBUG and give it a handler; undo that."""
    root = logging.getLogger()
    level, handlers = root.level, list(root.handlers)
    try:
        return importlib.import_module(name)
    finally:
        for added in set(root.handlers) - set(handlers):
            root.removeHandler(added)
            added.close()
        root.setLevel(level)
