"""Files to tables. Imports neither PyMC nor PyTensor."""

from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.reading import Source, read
from bayesfet.measurements.table import COLUMNS, Measurements

__all__ = ["COLUMNS", "Measurements", "ReadOptions", "Source", "read"]
