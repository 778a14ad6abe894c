"""Readings within the day, made into days. Start with `days.py`."""
