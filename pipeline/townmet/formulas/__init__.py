"""The science, as functions of numbers and arrays: no files, no printing, no settings."""
