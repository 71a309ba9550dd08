"""Measured data: numbers and times from CSV and HDF5 files, however they were saved."""
