"""Fits to ranges of probes."""
