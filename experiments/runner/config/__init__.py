"""Reads an experiment file."""
