"""The rules by which a line of text becomes cells."""

import csv
import re
from collections.abc import Iterable
from itertools import chain

MARKERS = ("#", "%")
# Stands for any run of spaces and tabs.
BLANKS = " "
# What is trimmed from both ends of a cell.
PADDING = " \t\xa0"

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_plain_comment(line: str) -> bool:
    """Whether a line is a comment beyond doubt. `#paris,#rome` may as well be a row."""
    line = line.lstrip(PADDING)
    return line.startswith(MARKERS) and line[1:2] in ("", " ", "\t", *MARKERS)


def split(line: str, separator: str, following: Iterable[str] = ()) -> list[str]:
    """The cells of the row that begins on `line`.

    A quoted cell may run on into the `following` lines, of which only those needed are taken. Raises
    `csv.Error` if the quotes do not pair up.
    """
    if '"' in line:
        lines = (_tidied(each, separator) for each in chain([line], following))
        cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    elif separator == BLANKS:
        cells = [cell for cell in line.replace("\t", " ").split(" ") if cell]
    else:
        cells = line.split(separator)
    return [cell.strip(PADDING) for cell in cells]


def _tidied(line: str, separator: str) -> str:
    """The line as the `csv` module needs it, with no spaces after a closing quote."""
    if separator == BLANKS:
        return line.replace("\t", " ").strip(" ") + "\n"
    return re.sub(f'"[ \xa0]+(?={re.escape(separator)}|$)', '"', line) + "\n"
