"""The result of a study: in memory, in its netCDF file, and as a table for a spreadsheet."""
