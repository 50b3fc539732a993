"""Reading a table of numbers as people type it and as spreadsheets save it. What is unclear is refused."""

import csv
import itertools
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Floats
from cosmito.errors import InputError, canonical, suggestion
from cosmito.text.files import read_text
from cosmito.text.quantities import parse_unit

#: A spreadsheet's errors, such as #DIV/0!, look like comments but stand in rows of data.
_COMMENT = re.compile(r"(?!#(?:DIV/0!|N/A|NAME\?|[A-Z]+!|#+[,;\t]))[#%!]|//|```")
_DELIMITERS = (";", "\t", "|", ",", " ")
_LONGEST_LINE = 20_000
_TIDY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019\u201c\u201d", '--   \'""', "\u200b")
_NUMBERLIKE = re.compile(r"[+-]?(?:[.,]?\d(?:[.,' ]?\d)*[.]?(?:[ed][+-]?\d+)?|nan|inf)", re.I | re.A)
#: For each decimal mark, the numbers written with it; the other mark, or a space, may group thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][+-]?\d+)?",
        re.I | re.A,
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ",' "), ",": str.maketrans("dD,", "ee.", ".' ")}
#: A cell of a line that spaces divide: quoted text, or a word with any unit in brackets after it.
_WORD = re.compile(r'"[^"]*"|[^\s\[(]*(?:\s?\[[^\][]*\]|\s?\([^()]*\))+[^\s\[(]*|\S+')
#: What may separate headings that hold spaces themselves.
_GAPS = (r"\t+| {2,}", r"[,;] ?", r"(?<=[\])]) +")
_BRACKETED = re.compile(r"(.*?)(?:\[([^\][]*)\]|\(([^()]*)\))")


class _Line(NamedTuple):
    number: int
    text: str
    is_comment: bool


@dataclass
class TextTable:
    """Cells as text, a list for each row. A column is named by its heading, or by its index from 0."""

    label: str
    headings: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    decimal: str = "."

    @property
    def names(self) -> list[str]:
        """The headings without their units."""
        return [_name_and_unit(heading)[0] for heading in self.headings]

    def index(self, column: object) -> int:
        if isinstance(column, int) and not isinstance(column, bool) and 0 <= column < len(self.headings):
            return column
        for names in (self.headings, self.names):
            for level in (str, canonical):
                found = [
                    index for index, name in enumerate(names) if name and level(name) == level(str(column))
                ]
                if len(found) > 1:
                    raise InputError(f"{self.label} has two columns named {column!r}. Rename one.")
                if found:
                    return found[0]
        advice = suggestion(column, self.names) if any(self.names) else "It has no headings: count from 0."
        raise InputError(f"{self.label} has no column {column!r}. {advice}")

    def words(self, column: object) -> list[str]:
        index = self.index(column)
        return [row[index] for row in self.rows]

    def numbers(self, column: object) -> Floats:
        cells = self.words(column)
        for cell, line in zip(cells, self.line_numbers, strict=True):
            if not _NUMBERS[self.decimal].fullmatch(cell):
                raise InputError(
                    f"{self.label}, line {line}: {cell!r:.40} is not a finite number with the decimal mark "
                    f"{self.decimal!r}. Correct it, or remove the row."
                )
        return np.array([float(cell.translate(_TO_PYTHON[self.decimal])) for cell in cells])

    def unit(self, column: object) -> u.UnitBase | None:
        """The unit that the heading gives, if any."""
        name, unit = _name_and_unit(self.headings[self.index(column)])
        return parse_unit(unit, f"{self.label}, column {name!r}") if unit not in ("", "-") else None


def with_unit(values: Any, recorded: u.UnitBase | None, given: object, label: str) -> Any:
    """The values in the unit that their file records or that the user gives, which must agree."""
    unit = given if given is None or isinstance(given, u.UnitBase) else parse_unit(str(given), "unit")
    if None not in (unit, recorded) and unit != recorded:
        raise InputError(
            f"unit is '{unit}', but {label} says '{recorded}'. Leave it out, or correct the file."
        )
    unit = recorded if unit is None else unit
    return values if unit is None else u.Quantity(values, unit, copy=None)


def read_table(path: Path, decimal: str | None = None) -> TextTable:
    return parse_table(read_text(path), str(path), decimal)


def parse_table(text: str, label: str, decimal: str | None = None) -> TextTable:
    """Rows of numbers, below any titles, comments, headings and row of units."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', but is {decimal!r:.40}.")
    if text.startswith("# %ECSV"):
        return _parse_ecsv(text, label)
    lines = _lines(text, label)
    body = [line for line in lines if not line.is_comment]
    delimiter = _delimiter([line.text for line in body[-5:]])
    cells = [_split(line.text, delimiter) for line in body]
    first = len(body)
    while first and any(map(_NUMBERLIKE.fullmatch, cells[first - 1])):
        first -= 1
    rows, above = cells[first:], [line for line in lines if first < len(body) and line < body[first]]
    for index in range(first):  # rows above a stray word must not be dropped as if they were a title
        if 2 * sum(map(bool, map(_NUMBERLIKE.fullmatch, cells[index]))) > len(cells[index]) or (
            _NUMBERLIKE.fullmatch(cells[index][0]) and len(cells[index]) == len(cells[-1])
        ):
            raise InputError(
                f"{label}, line {body[first - 1].number}: {body[first - 1].text!r:.60} is not a row of numbers, "
                "but there are such rows above it. Remove it, or start it with '#'."
            )
    if not rows:
        raise InputError(
            f"{label} holds no rows of numbers. Units belong in the headings, as in 'energy [GeV]'."
        )
    numbers = [line.number for line in body[first:]]
    width = _common_width(rows, numbers, label)
    decimal = decimal or _decimal_mark(rows, numbers, delimiter, label)
    return TextTable(label, _headings(above, delimiter, width, label), rows, numbers, decimal)


def _lines(text: str, label: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.translate(_TIDY).split("\n"), start=1):
        if len(line) > _LONGEST_LINE:
            raise InputError(f"{label}, line {number} is too long for a row. Give one row on each line.")
        start = line.lstrip().removeprefix('"')
        if _COMMENT.match(start):
            lines.append(_Line(number, start.lstrip("#%!/ "), True))
        elif line.strip(' \t,;|"-=+') and not re.fullmatch('"?sep=.*', line):
            lines.append(_Line(number, line.partition(" #")[0].partition("\t#")[0].strip(" "), False))
    return lines


def _delimiter(lines: list[str]) -> str:
    """The delimiter that cuts the last of these lines most cleanly into numbers."""

    def merit(delimiter: str) -> float:
        cells = [cell for line in lines for cell in _split(line, delimiter)]
        clean = sum(
            bool(_NUMBERLIKE.fullmatch(cell)) and not (delimiter == "," and " " in cell) for cell in cells
        )
        return clean - 0.5 * (sum(bool(re.search(r"\d", cell)) for cell in cells) - clean)

    lines = list(itertools.takewhile(re.compile(r"\d").search, reversed(lines)))
    best = max((each for each in _DELIMITERS if any(each in line for line in lines)), key=merit, default=" ")
    if best == "," and not any(re.search(r",\s", line) for line in lines):  # commas may be within numbers
        best = next((each for each in ";\t" if all(each in line for line in lines)), best)
    return " " if best == "\t" and len({line.count("\t") for line in lines}) > 1 else best


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = _WORD.findall(line) if re.search(r'["\[(]', line) else line.split()
    elif '"' in line:
        cells = next(csv.reader([line.replace("\r", " ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\"'").strip() for cell in cells] or [""]


def _common_width(rows: list[list[str]], numbers: list[int], label: str) -> int:
    """The number of columns. The empty cells that follow the last one are dropped from the rows."""
    width = max(max(index for index, cell in enumerate(row) if cell) for row in rows) + 1
    for row, number in zip(rows, numbers, strict=True):
        if len(row) < width:
            raise InputError(
                f"{label}, line {number} has {len(row)} cells, but other rows have {width}. Complete it, "
                "or start it with '#' if it is not data."
            )
        del row[width:]
    return width


def _decimal_mark(rows: list[list[str]], numbers: list[int], delimiter: str, label: str) -> str:
    """A number such as 1,500 has two readings, so another must settle which is meant."""
    unclear = None
    for row, number in zip(rows, numbers, strict=True):
        for cell in row:
            marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
            if marks and ("," in cell or ("." in cell and delimiter == ";")):
                unclear = unclear or (number, cell)
    if unclear:
        raise InputError(
            f"{label}, line {unclear[0]}: the mark in {unclear[1]!r} may part decimals or thousands. "
            'Give decimal="." or decimal=",".'
        )
    return "."


def _headings(above: Sequence[_Line], delimiter: str, width: int, label: str) -> list[str]:
    """The headings, from the last line above the rows, or the last two if the second holds units."""

    def cut(line: _Line) -> list[str]:
        for cells in (_split(line.text, delimiter), *(re.split(gap, line.text.strip()) for gap in _GAPS)):
            if len(cells) >= width and not any(cells[width:]):
                return cells[:width]
        return []

    plain = [line for line in above if not line.is_comment]
    last, before = [*map(cut, (plain or above)[:-3:-1]), [], []][:2]
    if plain and not last and re.search(r"[\[(]", plain[-1].text):  # a unit that would be missed
        raise InputError(
            f"{label}, line {plain[-1].number} does not have one heading for each of the {width} columns. "
            "Correct it, or start it with '#'."
        )
    units = [cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "()") else cell for cell in last]
    if before and any(map(_is_unit, units)) and not any(_name_and_unit(name)[1] for name in before):
        return [f"{name} [{unit}]" for name, unit in zip(before, units, strict=True)]
    return last or [""] * width


def _is_unit(text: str) -> bool:
    """Whether a cell is a unit of a kind that these tables have. Otherwise N, T and even dN/dT would count."""
    kinds = (u.erg, u.g * u.cm / u.s, u.V, u.cm, u.s, u.W)
    try:
        return len(text) > 1 and parse_unit(text, "").is_equivalent(kinds)
    except InputError:
        return False


def _name_and_unit(heading: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(heading[:200])
    return (match[1].strip(), (match[2] or match[3] or "").strip()) if match else (heading, "")


def _parse_ecsv(text: str, label: str) -> TextTable:
    from astropy.table import Table

    lines = [line for line in text.split("\n") if line.strip()]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = Table(Table.read(lines, format="ascii.ecsv"))
    except Exception as error:  # astropy and its YAML reader raise many kinds
        raise InputError(f"{label} is not valid ECSV ({error!s:.200}). Write it again.") from None
    headings = [f"{name} [{getattr(table[name], 'unit', None) or ''}]" for name in table.colnames]
    numbers = [number for number, line in enumerate(text.split("\n"), start=1) if line.strip()]
    columns = [getattr(column, "value", column) for column in table.itercols()]
    rows = [list(map(str, row)) for row in zip(*columns, strict=True)]
    return TextTable(label, headings, rows, numbers[len(numbers) - len(rows) :])
