"""Phantoms: from a source in the config to one density image per material."""
