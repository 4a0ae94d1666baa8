"""The words that mark dates in headers and cells, in the main European languages."""

import re
import unicodedata

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)

_ROLES = {
    "year": "year years yr yyyy jahr annee an ano anno jaar ar rok год 年",
    "month": "month months mon mo mm mth monat mois mes mese maand manad месяц 月",
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal",
    "week": "week wk woche kw semaine semana",
    "day": "day dy dd dayofmonth dateofmonth tag jour dia giorno dag 日",
    "hour": "hour hr hh stunde heure hora",
    "minute": "minute",
    "date": "date dates datum fecha data observationdate refdate datetime timestamp yearmonth "
    "yyyymm yyyymmdd decimaldate дата 日付 日期",
    "time": "time period periods timeperiod periode periodo zeit zeitraum temps",
    "counter": "t index idx obs observation n no nr id row rownames step",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}


def key(name: str) -> str:
    """Reduce a name to what matters: no letter case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def role(name: str) -> str | None:
    """Tell which part of a date a column's name stands for, if any."""
    return _ROLE_OF.get(key(re.sub(r"[(\[].*", "", name)))


def month_number(word: str) -> int | None:
    """Read the name of a month, or three letters or more of it."""
    return _MONTH_OF.get(key(word))


def _abbreviations() -> dict[str, int]:
    found: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTHS, 1):
        for name in names.split():
            for length in {3, 4, 5, len(name)}:
                found.setdefault(name[:length], set()).add(number)
    return {word: min(numbers) for word, numbers in found.items() if len(numbers) == 1}


_MONTH_OF = _abbreviations()
