"""Spectra, filters, detectors and materials, in keV and cm²/g."""

import lazy_loader

# The names are in __init__.pyi. Each loads on first use, since a workflow job needs few of them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
