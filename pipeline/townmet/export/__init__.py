"""From an archive to tables, layers, rasters, databases, maps and hours."""
