"""Spectral-CT reconstruction for inconsistent geometries and ray-dependent spectra."""
