"""Builds the drivers, and finds out what their headers declare."""
