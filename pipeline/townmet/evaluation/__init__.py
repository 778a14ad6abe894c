"""Radiation at the stations themselves, fitting models to it, and measuring every method's error."""
