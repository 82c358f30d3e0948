"""File formats. Readers hand plain arrays inward."""
