"""Stations and their observations, whatever file they came from."""
