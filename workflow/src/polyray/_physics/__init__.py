"""Materials, tube spectra, filters and detectors."""
