"""Keeps the folder of results."""
