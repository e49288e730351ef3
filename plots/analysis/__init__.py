"""Judges claims, and tells differences from noise."""
