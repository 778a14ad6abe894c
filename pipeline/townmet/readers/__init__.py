"""A reader for each format of station file."""
