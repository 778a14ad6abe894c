"""Quality control of values, stations and whole files."""
