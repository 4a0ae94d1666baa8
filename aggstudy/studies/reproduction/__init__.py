"""The five papers' printed tables beside aggstudy's values."""

from collections.abc import Callable

from aggstudy.studies.reproduction import change_papers, pino_morettin, shin_lee
from aggstudy.studies.reproduction.comparison import Comparison, Runner

PAPERS: dict[str, Callable[[Runner], list[Comparison]]] = {
    "lee-wei": change_papers.lee_wei,
    "pino-morettin": pino_morettin.compare,
    "shin-lee": shin_lee.compare,
    "wu": change_papers.wu,
    "lee-park": change_papers.lee_park,
}
