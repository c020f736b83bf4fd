"""Comparing forecasters from a rolling origin."""
