"""Names for arrays of each shape."""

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
