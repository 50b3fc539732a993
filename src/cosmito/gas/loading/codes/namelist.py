"""The values in a file of Fortran namelists."""

import re
from pathlib import Path

_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|!.*""")
_GROUP = re.compile(r"""^[ \t]*&(\w+)((?:'[^'\n]*'|"[^"\n]*"|[^/])*)/""", re.MULTILINE)
_ITEM = re.compile(r"""(\w+)\s*(?:\(([^)]*)\))?\s*=|(?:(\d{1,4})\*)?('[^']*'|"[^"]*"|[^\s,]+)""")


class Namelists:
    """The variables of every group, by their names in lower case. Arrays are counted from 1, as in Fortran."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[tuple[str, int], str] = {}
        text = _COMMENT.sub(lambda match: match[1] or "", path.read_text(errors="replace"))
        # Of several groups with one name, Fortran reads the first.
        groups = {name.lower(): body for name, body in reversed(_GROUP.findall(text))}
        for body in groups.values():
            variable, index = "", 1
            for name, subscript, repeats, value in _ITEM.findall(body):
                if name:
                    first = re.match(r"\s*(\d+)", subscript)
                    variable, index = name.lower(), int(first[1]) if first else 1
                    continue
                for _ in range(int(repeats or 1)):
                    self._values[variable, index] = value.strip("'\"").strip()
                    index += 1

    def text(self, name: str, index: int = 1) -> str:
        """The value as it is written, or "" if it is not set."""
        return self._values.get((name, index), "")

    def number(self, name: str, index: int = 1) -> float | None:
        text = self.text(name, index)
        return float(text.lower().replace("d", "e")) if text else None

    def flag(self, name: str) -> bool:
        return self.text(name).lower().lstrip(".").startswith("t")
