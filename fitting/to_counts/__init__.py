"""Fits to time series."""
