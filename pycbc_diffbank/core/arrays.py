"""Type aliases that name the axes of an array, so that a signature says what it holds.

A `Table` is a dictionary of equally long columns, with one row for each binary. `NODES` is the
number of frequencies at which a waveform of one harmonic is matched, `DIMENSIONS` that of an
embedding, and `LANES` the numbers that one vector instruction takes. tests/test_shapes.py checks
the axes while a bank is placed.
"""

from typing import Annotated, Any

import numpy as np

NODES = 64  # the frequencies at which a one-harmonic waveform is sampled
DIMENSIONS = 8  # of an embedding
LANES = 16  # numbers that a kernel takes at once

Array = np.ndarray[Any, Any]  # of any shape
Column = Annotated[Array, "rows"]  # one value for each binary, point, pair or template
Indices = Annotated[Array, "chosen"]  # row numbers
Frequencies = Annotated[Array, "frequencies"]  # in Hz, or one value at each of them
Sampled = Annotated[Array, "rows frequencies"]
Points = Annotated[Array, "rows chart_coordinates+piece"]
Coordinates = Annotated[Array, "rows embedding_dimensions"]
Neighbours = Annotated[Array, "rows ranks"]  # templates near each row, or a value for each
Steps = Annotated[Array, "rows frame_axes"]
Table = dict[str, Column]


Pairs = Annotated[Array, "rows 2"]
ToChart = Annotated[Array, "rows frame_axes free_coordinates"]
Stretch = Annotated[Array, "embedding_dimensions embedding_dimensions"]
LinearFits = Annotated[Array, "patches 3 nodes"]
