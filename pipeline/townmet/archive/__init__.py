"""The archive: a folder with one NetCDF file for each year."""
