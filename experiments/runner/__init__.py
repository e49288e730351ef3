"""Turns an experiment file into trials, builds their binaries, runs them and saves the rows."""
