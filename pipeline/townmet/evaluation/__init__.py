"""Radiation at the stations, fitting models to it, and measuring each method's error."""
