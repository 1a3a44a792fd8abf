"""Learn whom to attend to: Thompson sampling of Whittle index policies for restless bandits, on Ray."""

import lazy_loader

from rb_distributed.common.interrupts import finishing_imports as _finishing_imports
from rb_distributed.version import __version__ as __version__

# The names in __init__.pyi load on first use, so that `--help` needs no NumPy and the local engine no Ray.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _finishing_imports()(_load)
