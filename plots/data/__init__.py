"""Turns saved rows into points, series and panels, and finds the words for them."""
