"""The cells of a CSV file as people write them: column names with units, numbers in any locale."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable

SEPARATORS = (",", ";", "\t", "|", " ")

_UNKNOWN = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)")
_OTHER_MARK = {".": ",", ",": "."}
# Thousands are beyond doubt when a decimal mark follows them, or when they are set off by a space.
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[0-9]{{1,3}}(?:(?:[{other}][0-9]{{3}})+[{mark}][0-9]*"
        rf"|(?:[ '’][0-9]{{3}})+(?:[{mark}][0-9]*)?|(?:[{other}][0-9]{{3}}){{2,}})"
    )
    for mark, other in _OTHER_MARK.items()
}
_DECIMAL_OR_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, without quotes and padding. A space stands for any run of blanks."""
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        line = line.strip() if separator == " " else line
        cells = next(
            csv.reader([line.replace("\0", "?")], delimiter=separator, skipinitialspace=True)
        )
    return [cell.strip() for cell in cells]


def is_comment(cell: str) -> bool:
    """Whether a row that starts so is a comment. `#REF!` or `#N/A` is a spreadsheet's error."""
    return cell.startswith("#") and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]|#{4,}", cell)


def looks_like_number(cell: str) -> bool:
    """Whether the cell is data rather than a heading, before the decimal mark is known."""
    text = _plain(cell)
    if any(grouped.fullmatch(text) for grouped in _GROUPED.values()):
        return True
    return bool(re.fullmatch(r"[-+]?[0-9.,]*[0-9]\.?(?:e[-+]?[0-9]+)?", text))


def is_unfinished(cell: str) -> bool:
    """Whether the cell is the start of a number that stops at a sign, a mark or its exponent."""
    return bool(re.fullmatch(r"[-+]|[-+0-9.,]*(?:[.,]|[eE][-+]?)", cell))


def name_and_unit(cell: str) -> tuple[str, str]:
    """Turn a heading such as `Sigma N [m]` into ("sigma_n", "m")."""
    text = _plain(cell).lstrip("#%\ufeff ").strip("'")
    name, _, unit = text.replace("[", "(").partition("(")
    return "_".join(name.replace("-", " ").split()), unit_of(unit)


def unit_of(text: str) -> str:
    """One spelling for a unit: `[m/s^2]` and `m/s²` are both `m/s2`."""
    return re.sub(r"[\s^*()\[\]]", "", _plain(text))


def to_number(cell: str, decimal_mark: str) -> float:
    """The cell's value, NaN if it is empty. A ValueError says what is wrong with it."""
    text = _plain(cell)
    if text in _UNKNOWN:
        return math.nan
    other = _OTHER_MARK[decimal_mark]
    if _GROUPED[decimal_mark].fullmatch(text):
        text = re.sub(f"[{other} '’]", "", text)
    if not _NUMBER.fullmatch(text.replace(",", ".")):
        raise ValueError(f"{cell!r:.40} is not a number")
    if other in text and _DECIMAL_OR_THOUSANDS.fullmatch(text):
        raise ValueError(f"{cell!r:.40} is ambiguous: the file's decimal mark is {decimal_mark!r}")
    return float(text.replace(",", "."))


def decimal_mark_of(cells: Iterable[str]) -> str:
    """The decimal mark that most of the cells use.

    `1,234` may be either, so it does not count. If all commas are like that, the mark is taken
    to be the point, and `to_number` refuses them.
    """
    votes = {".": 0, ",": 0}
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and cell.count(cell[last]) == 1 and not _DECIMAL_OR_THOUSANDS.fullmatch(cell):
            votes[cell[last]] += 1
    return "," if votes[","] > votes["."] else "."


def _plain(text: str) -> str:
    """Lower case, and ASCII for typographic minus signs, spaces and full-width digits."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2013", "-")
    return text.strip().lower()
