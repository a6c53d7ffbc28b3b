"""Splits a line of delimited text into cells, and infers a file's separator, title and header from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.readers.table import Layout

MARKERS = ("#", "%")  # what a comment begins with
# The separator that stands for any run of spaces and tabs.
BLANKS = " "
# What is trimmed from both ends of a cell.
PADDING = " \t\xa0"
MAX_TITLE_ROWS = 5

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_FORMATS = {
    "\t": "tab-separated text",
    ";": "semicolon-separated text",
    "|": "pipe-separated text",
    ",": "CSV",
    BLANKS: "blank-separated text",
}

# Whether some cells hold the column names that the caller is looking for.
Recognizer = Callable[[Sequence[str]], bool]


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


class UnclearHeader(InputError):
    """The first row may be column names or data."""


class Shape(NamedTuple):
    layout: Layout
    separator: str = BLANKS
    start: int = 1  # the first line below the title and the header
    header: Sequence[str] = ()


class _NumberedRow(NamedTuple):
    line: int
    cells: list[str]


def sniff(name: str, lines: Sequence[str], options: ReadOptions, recognizes: Recognizer) -> Shape:
    """The shape of the file that begins with `lines`."""
    filled = {number: line for number, line in enumerate(lines, 1) if line.strip(PADDING)}
    content = _without_comments(filled, options.comments)
    separator = _named_separator(options.separator) or _separator(name, content, recognizes)
    rows = _rows(content, separator)
    if not rows:
        return Shape(Layout("empty", comments=list(filled.values())))
    title = 0 if options.header is False else _title_rows(rows, separator, recognizes)
    first, body = rows[title], [row.cells for row in rows[title + 1 :]]
    above = {number: line for number, line in filled.items() if number < first.line}
    comments = [line for number, line in above.items() if number not in content]

    named = options.header
    if named is None:
        named = recognizes(first.cells) or _is_header(name, first, body)
    if named:
        header, start = first.cells, first.line + 1
    else:
        body.insert(0, first.cells)
        header, start = [], rows[title - 1].line + 1 if title else 1
        if comments and options.header is None:
            names = _cells(comments[-1].lstrip(PADDING + "".join(MARKERS)), separator)
            if len(names) == len(first.cells) and recognizes(names):
                header, start = names, max(above) + 1

    width = _width(header or _typical(body), body)
    columns = [cell or f"Unnamed: {index}" for index, cell in enumerate(header[:width])]
    columns = columns or [str(index + 1) for index in range(width)]
    numeric = [all(map(is_number, _column(body, index))) for index in range(width)]
    kind = _FORMATS.get(separator, f"text separated by {separator!r}") + (" below a title" if title else "")
    return Shape(Layout(kind, columns, bool(header), numeric, comments), separator, start, header[:width])


def _without_comments(lines: dict[int, str], comments: bool | None) -> dict[int, str]:
    if comments is False:
        return lines
    unmarked = {n: line for n, line in lines.items() if not line.lstrip(PADDING).startswith(MARKERS)}
    if unmarked or comments:
        return unmarked
    return {number: line for number, line in lines.items() if not is_plain_comment(line)}


def _cells(line: str, separator: str) -> list[str]:
    """The cells of a line taken alone. Broken quotes are reported later, when the line is read."""
    try:
        return split(line, separator)
    except csv.Error:
        return split(line.replace('"', ""), separator)


def _rows(lines: dict[int, str], separator: str) -> list[_NumberedRow]:
    rows = (_NumberedRow(number, _cells(line, separator)) for number, line in lines.items())
    return [row for row in rows if any(row.cells)]


def _column(body: Sequence[list[str]], index: int) -> list[str]:
    return [cells[index] for cells in body if index < len(cells) and cells[index]]


def _typical(rows: Sequence[list[str]]) -> list[str]:
    """The first row of the most common length."""
    lengths = Counter(map(len, rows))
    return max(rows, key=lambda cells: lengths[len(cells)])


def _width(first: list[str], body: Sequence[list[str]]) -> int:
    """The number of columns. Empty cells that end the first row count only if every row has them."""
    width = len(first)
    while not first[width - 1] and any(len(cells) < width for cells in body):
        width -= 1
    return width


def _named_separator(given: str | None) -> str | None:
    separator = {"tab": "\t", "\\t": "\t", "space": BLANKS}.get(given or "", given)
    if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0'):
        raise InputError(f"--separator must be one ASCII character, 'tab' or 'space', not {given!r}.")
    return separator


def _separator(name: str, lines: dict[int, str], recognizes: Recognizer) -> str:
    """The separator that gives a known header, or else the one that splits the most rows alike."""
    tables = {separator: [row.cells for row in _rows(lines, separator)] for separator in _FORMATS}
    for separator, rows in tables.items():
        if any(len(cells) > 1 and recognizes(cells) for cells in rows[: MAX_TITLE_ROWS + 1]):
            return separator
    # Numbers between blanks of any kind, perhaps with decimal commas from the third column on.
    if all(all(map(is_number, cells)) and "," not in "".join(cells[:2]) for cells in tables[BLANKS]):
        return BLANKS
    if any(_commas_are_decimal(tables[separator]) for separator in tables if separator != ","):
        del tables[","]
    votes = {separator: _agreeing(rows) for separator, rows in tables.items() if separator != BLANKS}
    best = [separator for separator in votes if votes[separator] == max(votes.values())]
    mixed_blanks = best[0] == "\t" and votes["\t"] < _agreeing(tables[BLANKS]) == len(lines)
    if 2 * votes[best[0]] < len(tables[best[0]]) or mixed_blanks:
        return BLANKS
    if len(best) > 1 and best[0] != "\t":
        raise InputError(
            f"{name}, line {min(lines)}: cells may be separated by {best[0]!r} or by {best[1]!r}. "
            "Say which with --separator."
        )
    return best[0]


def _agreeing(rows: Sequence[list[str]]) -> int:
    """The size of the largest group of rows with the same number of cells, leaving out rows of one cell."""
    return max(Counter(len(cells) for cells in rows if len(cells) > 1).values(), default=0)


def _commas_are_decimal(rows: Sequence[list[str]]) -> bool:
    return all(
        index >= 2 and is_number(cell.replace(".", ""))
        for cells in rows
        for index, cell in enumerate(cells)
        if "," in cell
    )


def _title_rows(rows: Sequence[_NumberedRow], separator: str, recognizes: Recognizer) -> int:
    """How many rows stand above the table. A line that may be a damaged row is not skipped as a title."""
    width = len(_typical([row.cells for row in reversed(rows)]))
    top = [row.cells for row in rows[: MAX_TITLE_ROWS + 1]]
    for count, cells in enumerate(top):
        if recognizes(cells):
            if all(len(above) != width or not all(above[:2]) for above in top[:count]):
                return count
            break
    for count, cells in enumerate(top):
        short = len(cells) != width if separator == BLANKS else width > 1 and not any(cells[1:])
        if not short or is_number(cells[0]):
            body = [row.cells for row in rows[count + 1 :]] or [cells]
            return count if all(map(is_number, _column(body, 0) + _column(body, 1))) else 0
    return 0


def _is_header(name: str, first: _NumberedRow, body: Sequence[list[str]]) -> bool:
    """Whether a first row of unfamiliar words names the columns, judging by the rows below it."""
    words = {index: cell for index, cell in enumerate(first.cells) if cell}
    if not first.cells[0] and list(words.values()) == [str(index) for index in range(len(first.cells) - 1)]:
        return True  # an unnamed frame, as pandas writes it
    below = {cell for cells in body for cell in cells}
    if any(is_number(word) or word in below for word in words.values()):
        return False
    if not body:
        return is_numbered_pair(first.cells)
    if not first.cells[0] and all(map(is_number, _column(body, 0))):
        return True  # above row numbers, as pandas and R write them
    columns = {word: column for index, word in words.items() if (column := _column(body, index))}
    if any(all(map(is_number, column)) for column in columns.values()):
        return True
    if all(_resembles(word, column) for word, column in columns.items()):
        return False
    if is_numbered_pair(first.cells):
        return True
    raise UnclearHeader(
        f"{name}, line {first.line}: {', '.join(map(repr, first.cells[:4]))} may be column names or data. "
        "Say which with --header or --no-header."
    )


def is_numbered_pair(cells: Sequence[str]) -> bool:
    """Whether the cells begin like `node1, node2` or `user_a, user_b`."""
    pair = "\n".join(cells[:2]).lower()
    return re.fullmatch(r"(\D{2,})1\n(?:\1)2|(.+_)a\n\2b", pair) is not None


def _resembles(word: str, column: Sequence[str]) -> bool:
    """Whether a word looks like the codes in a column: of their one length, or one of their series."""
    series = re.sub(r"\d+", "0", word)
    return all(len(cell) == len(word) for cell in column) or any(re.sub(r"\d+", "0", cell) == series for cell in column)
