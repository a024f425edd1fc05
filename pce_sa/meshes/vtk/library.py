"""VTK's modules, with what they would print turned into errors."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pce_sa.arrays import Array
from pce_sa.errors import from_extra

_WINDOW = threading.RLock()  # VTK has one place for the messages of all threads
_HARMLESS = re.compile("with older reader version|is higher than this reader supports")


def module(name: str) -> Any:
    """`import vtk` would load all of them, with OpenGL."""
    return from_extra(f"vtkmodules.{name}", "mesh", "A VTK file")


def as_numpy(array: Any) -> Array:
    return module("util.numpy_support").vtk_to_numpy(array)


@contextmanager
def raising() -> Iterator[None]:
    """Warnings count too: a legacy file that ends early gives no more than that."""
    core = module("vtkCommonCore")
    with _WINDOW:
        window, before = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
        verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
        was_shown = core.vtkObject.GetGlobalWarningDisplay()
        core.vtkOutputWindow.SetInstance(window)
        core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
        core.vtkObject.SetGlobalWarningDisplay(True)
        try:
            yield
        finally:
            core.vtkObject.SetGlobalWarningDisplay(was_shown)
            core.vtkLogger.SetStderrVerbosity(verbosity)
            core.vtkOutputWindow.SetInstance(before)
    for message in text_of(window.GetOutput()).split("\n\n"):
        if message.strip() and not _HARMLESS.search(message):
            words = re.sub(r"^.*, line \d+\s+(\w+ \(\w+\): )?", "", message.strip()).split()
            raise ValueError(f"VTK says: {' '.join(words)[:200]}")


def text_of(given: str | bytes | None) -> str:
    """VTK gives bytes for text that is not UTF-8."""
    return given.decode("latin-1") if isinstance(given, bytes) else given or ""
