"""Runs trials on this machine."""
