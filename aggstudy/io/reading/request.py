"""What the user asked of the reader, and what the reader tells the user in return."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from aggstudy.errors import InputError

_CHOICES: dict[str, tuple[str | None, ...]] = {
    "missing": ("error", "interpolate", "drop", "keep"),
    "repeated": ("error", "first", "last", "mean", "sum"),
    "rows": (None, "annual", "half-yearly", "quarterly", "monthly", "weekly", "daily"),
    "date_format": (None, "dmy", "mdy", "ymd", "excel", "counter", "none"),
    "decimal": (None, ".", ","),
}


@dataclass
class Request:
    """The options of one call of `read_series`, and the notes gathered while it runs."""

    column: str | int | None = None
    time: str | int | Sequence[str | int] | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    missing: str = "error"
    missing_codes: Sequence[str] = ()
    repeated: str = "error"
    rows: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            value = getattr(self, name)
            if value not in allowed:
                raise InputError(
                    f"{value!r} is not allowed for {option(name)}: "
                    f"choose among {listed(filter(None, allowed), 9)}"
                )
        for name in ("column", "sheet"):
            if not isinstance(getattr(self, name), str | int | None):
                raise InputError(
                    f"{getattr(self, name)!r} is not allowed for {option(name)}: "
                    "give one name, or one position counted from 1"
                )
        if not isinstance(self.time, str | int | Sequence | None):
            raise InputError(
                f"a {type(self.time).__name__} is not allowed for {option('time')}: "
                "name the column or columns that hold the dates"
            )
        if not isinstance(self.where, Mapping):
            raise InputError(
                f"where = {self.where!r} is not allowed: map columns to values, "
                "as in where={'country': 'France'}"
            )

    def note(self, text: str) -> None:
        """Tell the user, once, something that the reader did."""
        if text not in self.notes:
            self.notes.append(text)


def option(name: str, value: str | None = None) -> str:
    """Spell an option for both the command line and Python."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{flag} ({name}= in Python)"
    return f"{flag} {_typed(value)} ({name}={value!r} in Python)"


def where_option(key: str, value: str) -> str:
    """Spell one selection for both the command line and Python."""
    return f"--where {_typed(f'{key}={value}')} (where={ {key: value}!r} in Python)"


def shown(value: object) -> str:
    """Quote a piece of the file, shortened, with its control characters escaped."""
    text = str(value).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(values: Iterable[object], most: int = 12) -> str:
    """Quote the first few values, and count the rest."""
    items = list(values)
    text = ", ".join(shown(item) for item in items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    """Write ``1 row`` or ``2 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _typed(value: str) -> str:
    plain = all(letter.isalnum() or letter in "=.,_-:/" for letter in value)
    return value if plain else repr(value)
