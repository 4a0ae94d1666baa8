"""Matching what the user typed to the names in a file."""

import unicodedata
from collections.abc import Callable, Sequence

from aggstudy.errors import InputError
from aggstudy.io.reading.request import listed, option, shown
from aggstudy.io.reading.words import key

_KEYBOARD = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2011\u2013\u2014", "''\"\"----")


def matches(wanted: str, names: Sequence[str], *, loosely: bool = True) -> list[int]:
    """Find a name: as typed, else in any letter case.

    `loosely` wants one name: it tries the very characters first, and ignores punctuation last.
    """
    forms: list[Callable[[str], str]] = [_as_typed, _folded]
    for form in [str.strip, *forms, key] if loosely else forms:
        target = form(wanted)
        if found := [index for index, name in enumerate(names) if name and form(name) == target]:
            return found if target else []
    return []


def _as_typed(name: str) -> str:
    """Ignore the kinds of spaces, quotes and dashes, and how accents are composed."""
    # In an ASCII locale, UTF-8 typed on the command line arrives as escaped bytes.
    name = name.encode(errors="surrogateescape").decode(errors="replace")
    return " ".join(unicodedata.normalize("NFC", name).translate(_KEYBOARD).split())


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", _as_typed(name)).casefold()


def find_name(
    wanted: str | int,
    names: Sequence[str],
    noun: str,
    setting: str,
    aliases: Sequence[Sequence[str]] = (),
) -> int:
    """Return the index of the one `noun` that has this name, or this position from 1."""
    if isinstance(wanted, str):
        found = next(filter(None, (matches(wanted, row) for row in (names, *aliases))), [])
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"the {noun}s {', '.join(str(index + 1) for index in found[:12])} are all named "
                f"{shown(wanted)}: give the position, as in {option(setting, str(found[0] + 1))}"
            )
    position = str(wanted).strip().removeprefix(f"{noun} ")
    if position.isdecimal() and len(position) < 9 and 1 <= int(position) <= len(names):
        return int(position) - 1
    known = listed((name or f"{noun} {index + 1}" for index, name in enumerate(names)), 20)
    raise InputError(
        f"there is no {noun} {shown(wanted)}: for {option(setting)}, choose among {known}"
    )
