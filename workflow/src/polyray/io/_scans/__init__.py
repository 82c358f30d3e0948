"""From a scan description to a model and its data."""
