"""Writing a file so that a failure leaves the old one whole."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from aggstudy.errors import OutputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, *, overwrite: bool = True) -> Path:
    """Refuse, before any work is done, a path that cannot or may not be written."""
    target = Path(path).expanduser()
    if os.path.isdir(target):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        raise OutputError(f"the output {target} is a folder: give a file name")
    if not os.path.isdir(target.parent):  # noqa: PTH112
        raise OutputError(
            f"the output {target} cannot be written: the folder {target.parent} does not exist. "
            "Create it, or choose another path"
        )
    with _explained(target):
        if target.exists():
            if not overwrite:
                raise OutputError(
                    f"the output {target} exists: choose another name, or replace it with "
                    "--overwrite (overwrite=True in Python)"
                )
            if not target.is_file() or not os.access(target, os.W_OK):
                raise OutputError(f"the output {target} is not a writable file: choose another")
        probe = _beside(target.resolve())
        probe.touch()
        probe.unlink()
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` if the block ends without an error."""
    target = Path(path).expanduser().resolve()
    temporary = _beside(target)
    try:
        with _explained(target):
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text to `path`, all or nothing."""
    with replacing(check_output(path)) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(
            f"the output {target} cannot be written: {error.strerror or error}. "
            "Choose a writable folder with free space"
        ) from error
