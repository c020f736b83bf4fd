"""What the name of a column suggests. It is a hint, which the cells must bear out."""

import re
from collections.abc import Sequence
from functools import lru_cache

UNNAMED = "Unnamed: "
PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute", "second")
CLOCK_PARTS = PARTS[5:]
_OTHER_NAMES = {
    "year": "yr yy yyyy jahr année annee año ano anno jaar år vuosi",
    "quarter": "qtr quartal trimestre kwartaal kvartal",
    "month": "mon mo mm monat mois mes mese maand månad måned kuukausi",
    "week": "wk kw woche kalenderwoche semaine semana settimana vecka uge uke viikko",
    "day": "dy da dd doy tag jour día dia giorno dag",
    "half": "half semester semestre halbjahr quincena fortnight",
    "hour": "hr hh",
    "minute": "mn",
}
_PART_OF = {name: part for part, names in _OTHER_NAMES.items() for name in names.split()}
_QUALIFIED = re.compile(
    r"(?:(?:calendar|ref(?:erence)?|report(?:ing)?|iso|epi|(?:current )?mmwr)[ _.-]?"
    r"|(?:fiscal|financial|retail)[ _.-]?(?=week))?"
    rf"({'|'.join(PARTS)})(?:[ _.]?(?:no|nr|num|number|of[ _]?(?:year|month)))?"
)
_DATE = re.compile(r"(.*[ _.])?(date|datetime|timestamp|datum|fecha|yyyymmdd)([ _.(].*)?")
_TIME = re.compile(r"t|ds|time|(time[ _]?)?period|(time|year)?[ _]?(step|month|week|index)|yyyymm")
_COUNTER = re.compile(r"No\.?|no\.?|(?i:nr\.?|#|idx|rownames)")
_MAYBE_COUNTER = re.compile(r"NO|(?i:index|row|line|obs)")
_CODE = re.compile(r"(?i:(.*[ _.])?(id|code|country|region|iso))|.*[a-z](Id|ID)")
_PLACE = re.compile(
    r"(.*[ _.])?(lat(itude)?|longitude|lon|lng|elev(ation)?|altitude|easting|northing)"
    r"([ _.(].*)?|long_?",
    re.I,
)
_VALUE = re.compile(r"(obs[ _]?)?value", re.I)

TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b", re.I)
UNIT = re.compile(r"(?i)(?<![a-z])(units?|uom|scalar|multiplier|currency|einheit|unité)(?![a-z])")
# Such a date tells when a line was written, not what time it is about.
BOOKKEEPING = re.compile(
    r"updat|modif|chang|creat|retriev|extract|export|download|publi|releas|revis|vintage", re.I
)
UNIVERSAL = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z])", re.I)
FINANCIAL_YEAR = re.compile(r"(fiscal|financial)[ _]?year|fy", re.I)


@lru_cache(maxsize=4096)
def part_of(name: str) -> str | None:
    """Return the part of a date that a column's name stands for."""
    name = name.lower().lstrip("#")
    return match[1] if (match := _QUALIFIED.fullmatch(name)) else _PART_OF.get(name)


def is_abbreviation(name: str) -> bool:
    """MO is also Missouri, and HR a home run."""
    return name.lower().lstrip("#") in _PART_OF and len(name) <= 4


def is_date_name(name: str) -> bool:
    return bool(_DATE.fullmatch(name.lower()))


def is_time_name(name: str) -> bool:
    return bool(part_of(name) or is_date_name(name) or _TIME.fullmatch(name.lower()))


def is_counter_name(name: str) -> bool:
    return name.startswith(UNNAMED) or bool(_COUNTER.fullmatch(name))


def may_be_counter_name(name: str) -> bool:
    """NO is also nitric oxide, and an index can be of prices."""
    return bool(_MAYBE_COUNTER.fullmatch(name))


def is_code_name(name: str) -> bool:
    return bool(_CODE.fullmatch(name))


def is_place_name(name: str) -> bool:
    return bool(_PLACE.fullmatch(name))


def is_value_name(name: str) -> bool:
    return bool(_VALUE.fullmatch(name))


def is_among_codes(name: str, names: Sequence[str]) -> bool:
    """Tell whether a name is one of a family of codes, as ID is Idaho between CA and NY."""
    if not (len(name) <= 3 and name.isalpha() and name.isupper()):
        return False
    family = sum(len(other) == len(name) and other.isupper() for other in names)
    return family >= max(3, len(names) / 2)
