"""Reading one time series from a file as people really save it.

`series` runs the steps. `source` and `decoding` get the text; `splitting` and `formats` cut it
into a `grid`; `layout`, `header` and `wide` find the table; `selection` and `timeline` choose
its columns; `numbers`, `dates` and `serials` read them; `ordering` and `gaps` finish the series.
"""

from aggstudy.io.reading.series import read_series

__all__ = ["read_series"]
