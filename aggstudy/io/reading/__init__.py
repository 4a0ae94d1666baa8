"""Reading one time series from a file as people really save it.

`series` runs the steps. `source` and `decoding` get the text; `splitting` and `formats` cut it
into a `grid` of `cells`; `layout`, `header`, `stacks` and `wide` find the table; `selection` and
`timeline` choose its columns; `numbers` and `codes` read the values, and `parts`, `dates`,
`serials` and `fiscal` the times; `ordering`, `spacing` and `gaps` finish the series.
"""

from aggstudy.io.reading.series import read_series

__all__ = ["read_series"]
