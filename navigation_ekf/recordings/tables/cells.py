"""The cells of a table as people write them: numbers in any locale, dates and times of day."""

import contextlib
import csv
import datetime
import functools
import math
import re
import unicodedata
from collections.abc import Callable

import dateutil.parser

Parser = Callable[[str], float]
"""Gives NaN for an empty cell. Its ValueError says what is wrong with the cell."""

_UNKNOWN = {"", "na", "n/a", "#n/a", "nat", "null", "none"}
_NUMBER = re.compile(r"[-+−–]?[\d.,'’\xa0\u202f]*\d\.?(?:[eE][-+]?\d+)?")
_OTHER_MARK = {".": ",", ",": "."}
# Thousands are beyond doubt when a decimal mark follows them, or when they are set off by a space.
_GROUPED = {
    mark: re.compile(
        rf"[-+]?\d{{1,3}}(?:(?:[{other}]\d{{3}})+[{mark}]\d*"
        rf"|(?:[ '’]\d{{3}})+(?:[{mark}]\d*)?|(?:[{other}]\d{{3}}){{2,}})"
    )
    for mark, other in _OTHER_MARK.items()
}
_DECIMAL_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MOMENT = re.compile(r"(?:(.{6,28}?)[Tt_,/ -])?(\d\d?:\d\d):(\d\d)(?:[.,:_](\d+))?(.{0,12})")
_EPOCH = datetime.datetime(1970, 1, 1)


class AmbiguousError(ValueError):
    """The cell has two readings, and so may all the others of its column."""


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, without quotes and padding. A space stands for any run of blanks."""
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def is_comment(cell: str) -> bool:
    """Whether a row that starts so is a comment. `#REF!` or `#N/A` is a spreadsheet's error."""
    return cell.startswith("#") and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]|#{4,}", cell)


def is_value(cell: str) -> bool:
    """Whether the cell is data rather than a heading, before the decimal mark is known."""
    return bool(_NUMBER.fullmatch(cell) or _MOMENT.fullmatch(cell))


def plain(text: str) -> str:
    """Lower case, and ASCII for typographic minus signs, spaces and full-width digits."""
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", text)).strip().lower()


def to_number(decimal_mark: str, cell: str) -> float:
    other = _OTHER_MARK[decimal_mark]
    if other not in cell:
        try:
            return float(cell.replace(",", ".") or "nan")
        except ValueError:
            pass
    if (text := plain(cell)) in _UNKNOWN:
        return math.nan
    if _GROUPED[decimal_mark].fullmatch(text):
        text = re.sub(f"[{other} '’]", "", text)
    elif other in text and _DECIMAL_OR_THOUSANDS.fullmatch(text):
        raise AmbiguousError(f"{cell!r} is ambiguous: the file's decimal mark is {decimal_mark!r}")
    with contextlib.suppress(ValueError):
        return float(text.replace(",", "."))
    raise ValueError(f"{cell!r:.40} is not a number")


def decimal_mark_of(cells: list[str]) -> str:
    """The one that most of the cells use. `1,234` may have either, so it does not count."""
    if "," not in "".join(cells):
        return "."
    clear = (c for c in cells if _NUMBER.fullmatch(c) and not _DECIMAL_OR_THOUSANDS.fullmatch(c))
    marks = [c[at] for c in clear if c.count(c[at := max(c.rfind("."), c.rfind(","))]) == 1]
    return "," if marks.count(",") > marks.count(".") else "."


@functools.lru_cache  # the sensors of a table get one parser, so their column is read once
def moment_parser(column: tuple[str, ...]) -> Parser | None:
    """If the column has dates or times of day. It gives Unix seconds, or those of the day."""
    if not (first := next(filter(None, map(_MOMENT.fullmatch, column)), None)):
        return None
    first_date = first[1] or ""
    day_first = bool(re.match(r"\d\d?\.|(1[3-9]|[23]\d)\D", first_date))
    either = re.match(r"(0?\d|1[0-2])[-/](0?\d|1[0-2])[-/]|\d\d?\D\d\d?\D\d\d$", first_date)

    def seconds(cell: str) -> float:
        if either:
            raise AmbiguousError(f"{first[0]!r} is ambiguous; write the date as 2026-05-17")
        if (match := _MOMENT.fullmatch(cell)) and bool(match[1]) == bool(first_date):
            date, minute, second, fraction, zone = match.groups("")
            with contextlib.suppress(ValueError, ArithmeticError):
                whole = _minute(f"{date} {minute}:00{zone}", day_first) + int(second)
                return whole + float(f"0.{fraction}")
        if cell.lower() in (*_UNKNOWN, "nan"):
            return math.nan
        raise ValueError(f"{cell!r:.40} is not a time like the first, {first[0]!r}")

    return seconds


@functools.lru_cache(maxsize=64)
def _minute(text: str, day_first: bool) -> float:
    """dateutil is too slow to be asked for each row, and takes `UTC+2` for two hours behind."""
    text = re.sub("UTC|GMT", "", text.upper())
    return dateutil.parser.parse(
        text, default=_EPOCH, dayfirst=day_first, tzinfos=lambda _, offset_s: offset_s or 0
    ).timestamp()
