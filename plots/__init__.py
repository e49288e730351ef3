"""Figures and the report, from saved results alone."""
