"""Each solver named in `_config/method.py` is a generator `iterates(model, measurements, options)`."""
