"""Getting the bytes of a file or of standard input, within the size limits."""

import gzip
import io
import os
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO

from aggstudy.errors import InputError
from aggstudy.io.files import PathLike
from aggstudy.io.reading.request import listed

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_CELLS = 50_000_000
MAX_WORKBOOK_BYTES = 100_000_000  # unpacked: XML is far slower to read than text

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old Excel (.xls) or password-protected workbook",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"\xfd7zXZ": "packed with xz",
    b"BZh9": "packed with bzip2",
}


def label(path: PathLike) -> str:
    """Name the input in a message."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"a {type(path).__name__} is not a path: give a file name, or '-' for standard input"
        )
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def fetch(path: PathLike) -> tuple[str, bytes | Path]:
    """Return the kind of the input (text, xlsx or netcdf), and its bytes.

    A netCDF file on disk is returned as its path: only one series of it is ever loaded.
    """
    if os.fspath(path) == "-":
        return _unpacked(_standard_input())
    if "://" in os.fspath(path):
        raise InputError("addresses are not fetched: download the file, and give its path")
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            raise InputError("this is a folder: give the path of a file")
        with file.open("rb") as stream:
            if file.is_file() and stream.peek(4).startswith(_NETCDF):
                return "netcdf", file
            check_size(file.stat().st_size, MAX_BYTES, "bytes")
            return _unpacked(_limited(stream))
    except OSError as error:
        raise InputError(
            f"the file cannot be read ({error.strerror or error}): check the path"
        ) from error


def check_size(size: int, limit: int, unit: str) -> None:
    """Refuse an input past one of the limits."""
    if size > limit:
        raise InputError(
            f"the input is past the size limit of {limit:,} {unit}: "
            "save the rows and columns that you need in a smaller CSV file"
        )


def _standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped in: pipe a table to the command, or give a file name")
    if hasattr(sys.stdin, "buffer"):
        return _limited(sys.stdin.buffer)
    return _limited(io.BytesIO(sys.stdin.read(MAX_BYTES + 1).encode()))


def _limited(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    """Read to the end, but stop at the first block past a limit."""
    blocks, size, lines = [], 0, 0
    while block := stream.read(1 << 22):
        blocks.append(block)
        size += len(block)
        lines += block.count(b"\n")
        check_size(size, MAX_BYTES, "bytes")
        check_size(lines, MAX_ROWS, "rows")
    return b"".join(blocks)


def _unpacked(data: bytes) -> tuple[str, bytes]:
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _limited(gzip.GzipFile(fileobj=io.BytesIO(data)))
        if data.startswith(b"PK\x03\x04"):
            _check_workbook(zipfile.ZipFile(io.BytesIO(data)))
            return "xlsx", data
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(
            f"the file is damaged or cut short ({error}): download or save it again"
        ) from error
    for mark, kind in _FOREIGN.items():
        if data.startswith(mark):
            raise InputError(f"the file is {kind}: save the table as CSV or xlsx")
    return "netcdf" if data.startswith(_NETCDF) else "text", data


def _check_workbook(archive: zipfile.ZipFile) -> None:
    names = archive.namelist()
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError("the file is an .ods or .xlsb workbook: save the table as CSV or xlsx")
    if "xl/workbook.xml" not in names:
        raise InputError(
            f"the file is a zip archive of {listed(names, 4)}: unpack it, and give one file"
        )
    size = sum(part.file_size for part in archive.infolist() if part.filename.endswith(".xml"))
    check_size(size, MAX_WORKBOOK_BYTES, "unpacked bytes for a workbook")
