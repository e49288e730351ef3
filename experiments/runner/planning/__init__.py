"""Decides which trials an experiment needs, and in which order they run."""
