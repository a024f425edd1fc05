"""A model on its way to another process."""

import sys
from typing import Any

import cloudpickle

from pce_sa.errors import InputError


def packed(task: Any, model: Any) -> bytes:
    """`task` holds the model, which goes by value if its module cannot be imported."""
    module = sys.modules.get(getattr(model, "__module__", None) or "")
    by_value = (
        module is not None and module.__name__ != "__main__" and not _importable(module.__name__)
    )
    try:
        if by_value:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(task)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to another process ({error}). Open files, locks and "
            "connections inside the model, or pass executor=ThreadPoolExecutor(n)."
        ) from error
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)


def _importable(name: str) -> bool:
    top = name.partition(".")[0]
    return any(
        hasattr(finder, "find_spec") and finder.find_spec(top, None) for finder in sys.meta_path
    )
