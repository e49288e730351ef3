"""Runs trials on a Slurm cluster."""
