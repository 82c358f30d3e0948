"""File formats. Readers return plain arrays."""
