"""Materials, spectra and detectors as a config describes them."""
