"""Forecast sources made from the history alone."""
