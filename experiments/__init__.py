"""Experiment files, the runner, and the file formats that it shares with the plots."""
