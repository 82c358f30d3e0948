"""Figures. They read result files and never run a solver."""
