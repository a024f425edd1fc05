"""Global sensitivity analysis by polynomial chaos, for slow simulators."""

import lazy_loader

# The public names are in __init__.pyi. Each loads on first use, so that commands start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
