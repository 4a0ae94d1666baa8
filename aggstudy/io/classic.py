"""The length of a netCDF-3 file. The library reads past its end, and gives zeros."""

from collections.abc import Iterator
from math import prod
from typing import IO

_TYPE_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


def check_length(file: IO[bytes]) -> None:
    """Walk the header as the format's specification lays it out, and fail if the file is short."""
    magic, length = file.read(4), file.seek(0, 2)
    if not magic.startswith(b"CDF"):
        return
    file.seek(4)

    def number(size: int = 8 if magic[3] == 5 else 4) -> int:
        if file.tell() + size > length:
            raise OSError("its header has no end")
        return int.from_bytes(file.read(size))

    def entries() -> Iterator[None]:
        number(4)  # the list's tag
        for _ in range(number()):
            file.seek(_padded(number()), 1)  # the name
            yield

    def skip_attributes() -> None:
        for _ in entries():
            file.seek(_padded(_TYPE_SIZES[number(4)] * number()), 1)

    records, dimensions, variables = number(), [number() for _ in entries()], []
    skip_attributes()
    for _ in entries():
        shape = [dimensions[number()] for _ in range(number())]  # 0 marks the record dimension
        skip_attributes()
        size, _ = _TYPE_SIZES[number(4)] * prod(filter(None, shape)), number()
        variables.append((number(4 if magic[3] == 1 else 8), size, 0 in shape))
    sizes = [size for _, size, recorded in variables if recorded]
    later = (records - 1) * (sum(map(_padded, sizes)) if len(sizes) > 1 else sum(sizes))
    needed = max(
        (begin + size + later * recorded for begin, size, recorded in variables), default=0
    )
    if length < needed:
        raise OSError(f"it has {length:,} of its {needed:,} bytes")


def _padded(size: int) -> int:
    return size + -size % 4
