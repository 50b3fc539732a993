"""From the text of a run file to its tables, repairing the mistakes that can have only one meaning."""

import re
import tomllib
from pathlib import Path
from typing import Any

from cosmito.errors import InputError
from cosmito.text.files import read_text

_MOST_BYTES, _MOST_REPAIRS, _DEEPEST = 2**24, 300, 12
# What word processors and web pages put in place of quotes, spaces and minus signs.
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u202f\u2212\u2013", '"""\'\'  --', "\u200b")
_TEXT_OR_COMMENT = re.compile(r"""("[^"]*"|'[^']*'|#.*)""")
_VALUE_REPAIRS: list[tuple[str, Any]] = [
    (r"(?i)\b(true|false)\b", lambda word: word[0].lower()),
    (r"(?<![\w.])\.(?=\d)", "0."),  # .5
    (r"(?<![\w.])(\d+)\.(?!\d)", r"\1.0"),  # 2. and 2.e3
    (r"(?<![\w.])([\d.]+)[dD](?=[+-]?\d)", r"\1e"),  # Fortran's 1d6
]


def read_document(path: Path) -> dict[str, Any]:
    return parse_document(read_text(path, _MOST_BYTES), str(path))


def parse_document(text: str, label: str) -> dict[str, Any]:
    lines = text.split("\n")
    for _ in range(_MOST_REPAIRS):
        try:
            return _checked(tomllib.loads("\n".join(lines)), label)
        except tomllib.TOMLDecodeError as error:
            location = re.search(r" \(at (?:line (\d+).*|end of document)\)$", str(error))
            cause = str(error)[: location.start()] if location else str(error)
            index = int(location[1]) - 1 if location and location[1] else text.rstrip().count("\n")
        except InputError:
            raise
        except (RecursionError, ValueError):
            raise InputError(f"{label} is nested too deeply, or holds an absurdly long number.") from None
        line = lines[index]
        if (repaired := _repaired(line, cause)) == line:
            break
        lines[index] = repaired
    raise InputError(f"{label}, line {index + 1}: {cause}, in `{line.strip():.100}`. {_advice(line, cause)}")


def _repaired(line: str, cause: str) -> str:
    if line.startswith("```"):  # copied with the fence around it
        return ""
    if "\\" in line and re.search(r"hex value|Unescaped|Unicode scalar", cause):  # a Windows path
        return re.sub(r"\\+", "/", line)
    parts = _TEXT_OR_COMMENT.split(line.translate(_TYPOGRAPHY))
    for pattern, replacement in _VALUE_REPAIRS:
        parts[::2] = [re.sub(pattern, replacement, part) for part in parts[::2]]
    return "".join(parts)


def _advice(line: str, cause: str) -> str:
    bare = _TEXT_OR_COMMENT.sub('""', line[:300])
    if "twice" in cause or "overwrite" in cause:
        return "Give each key and table once; each source has its own [[sources]], with double brackets."
    if re.search(r"=\s*[+-]?\d+[, ]\d", bare):
        return "Write a number with a decimal point and no commas or spaces, and a list in square brackets."
    if "=" in bare and re.search(r"[^\W\de]", re.sub(r"[\w-]+\s*=", "", bare)):
        return 'Put text, and a number with its unit, in quotes: density = "1 cm-3".'
    if "{" in bare and "}" not in bare:
        return "A table in braces must fit on one line. Give it a [heading] of its own instead."
    return "A run file is TOML: lines of key = value under [headings], with comments after #."


def _checked(value: Any, label: str, depth: int = 0) -> Any:
    """The value, unless it is nested so deeply that later recursion could overflow the stack."""
    if depth > _DEEPEST:
        raise InputError(f"{label} is nested too deeply. Check its brackets.")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _checked(item, label, depth + 1)
    return value
