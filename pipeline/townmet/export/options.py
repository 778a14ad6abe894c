"""The choices that only some formats have."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    layout: str
    per_township: bool
    encoding: str
    crs: str
    resolution_m: float
    table_prefix: str
