"""The HDF5 format, and results as JSON and tables."""
