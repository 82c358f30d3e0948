"""Simulated scans, in memory."""
