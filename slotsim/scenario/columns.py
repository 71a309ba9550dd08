"""Columns of numbers from measured data."""

import csv
from typing import NamedTuple

import numpy as np

from slotsim.scenario.files import DataFile, decode

Column = str | int


class Sample(NamedTuple):
    values: np.ndarray


def read_sample(file: DataFile, column: Column | None) -> Sample:
    header, *rows = csv.reader(decode(file.content, file.path).splitlines())
    index = header.index(column) if isinstance(column, str) else (column or 1) - 1
    return Sample(np.array([float(row[index]) for row in rows]))
