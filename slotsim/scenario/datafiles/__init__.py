"""Measured data: a reader for each format gives a `DataTable`, from which each use takes columns.

A column's meaning is stated by a key or is unmistakable. Where the header or the values suggest
another unit or layout, the file is refused with the key that settles it.
"""
