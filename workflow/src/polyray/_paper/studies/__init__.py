"""Sweeps that map where the methods hold. `points` plans them, and a module per study measures a point."""
