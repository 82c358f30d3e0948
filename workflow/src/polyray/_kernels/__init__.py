"""Tools for compiled, vectorised, threaded kernels."""
