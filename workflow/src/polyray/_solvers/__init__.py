"""Solvers: each module named in `_config/method.py` has a generator `iterates(model, measurements, options)`."""
