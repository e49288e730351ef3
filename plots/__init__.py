"""Figures, verdicts and reports from saved results. `load` is for your own analysis: see docs/figures.md."""

from .data.frames import load

__all__ = ["load"]
