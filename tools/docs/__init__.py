"""Generates pages of the manual."""
