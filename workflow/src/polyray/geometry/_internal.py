"""What polyray's other packages use of this one. None of it is promised to users."""

import lazy_loader

# The names are in _internal.pyi. Each loads on first use, since a workflow job needs few of them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub("polyray.geometry", __file__)
