"""Downloading ECCC's observations."""
