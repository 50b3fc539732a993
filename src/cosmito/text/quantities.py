"""Reading a quantity as people type it: "3 µG", "1e28 cm^2/s", "1 GEV/c"."""

import functools
import re
import unicodedata
import warnings

import astropy.units as u

from cosmito.core.constants import SPEED_OF_LIGHT
from cosmito.errors import InputError

_EXTRA_UNITS = [u.def_unit("c", SPEED_OF_LIGHT * u.cm / u.s)]

# The units that may be typed in any letter case.
_USUAL = """cm m km au pc kpc Mpc Gpc lyr s min yr kyr Myr Gyr day g kg Msun solMass Lsun G nG uG mG kG T nT uT
    eV meV keV MeV GeV TeV PeV EeV erg J W K Hz kHz MHz GHz THz c deg rad arcmin arcsec sr"""
_SPELLINGS: dict[str, list[str]] = {}
for _unit in _USUAL.split():
    _SPELLINGS.setdefault(_unit.lower(), []).append(_unit)
for _unit, _words in {
    "G": "gauss",
    "uG": "microgauss microg mug",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "day": "days",
    "yr": "yrs year years",
    "kyr": "kyrs",
    "Myr": "myrs",
    "Gyr": "gyrs",
    "pc": "parsec parsecs",
    "erg": "ergs",
    "deg": "degree degrees",
    "cm3": "cc",
}.items():
    _SPELLINGS |= {word: [_unit] for word in _words.split()}

# Spellings that are legal but far likelier to be a slip of the shift key, which would cost a large factor.
_LIKELY_TYPOS = {
    **dict.fromkeys(["MG", "Mg", "mg"], "'mG' (milligauss) or '1e6 G'"),
    **dict.fromkeys(["myr", "myrs"], "'Myr' or '1e-3 yr'"),
    "mpc": "'Mpc' or '1e-3 pc'",
    "mHz": "'MHz' or '1e-3 Hz'",
    "peV": "'PeV' or '1e-12 eV'",
}

_DIGITS = r"[+-]?(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(rf"({_DIGITS})\s*(.*)", re.I | re.S | re.A)
_LIST = re.compile(r"[\[(]([^\])]*)[\])]\s*(.*)", re.S)
_POWER_OF_TEN = re.compile(r"(?:(?<=[\d.])\s*[x* ]\s*|^)10(?:\^|\*\*)\(?([+-]?\d+)\)?")
_SUPERSCRIPTS = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SYMBOLS = str.maketrans(
    {"\u03bc": "u", "\u00d7": "*", "\u00b7": " ", "\u22c5": " ", "\u00b0": "deg", "{": "(", "}": ")"}
    | dict.fromkeys("\u2212\u2010\u2013", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
)
_LONGEST = 200


def parse_quantity(text: str, name: str) -> u.Quantity:
    """The quantity that `text`, the value of the argument `name`, stands for: "3 uG", or "[3, 0, 0] uG"."""
    plain = _plain(text) if len(text) <= _LONGEST else ""
    if listed := _LIST.fullmatch(plain):
        entries, rest = listed.groups()
        if re.search(r",0\d", entries) or (", " in entries and re.search(r"\d,\d{3}(?!\d)", entries)):
            raise InputError(f"{name}: the commas in {text!r} are ambiguous. Use them only between numbers.")
        numbers = [part.strip() for part in entries.split("," if "," in entries else None)]
        if not numbers or not all(re.fullmatch(_DIGITS, number, re.I | re.A) for number in numbers):
            raise InputError(f"{name}: {text!r} is not a list of numbers and a unit, such as '[3, 0, 0] uG'.")
    elif match := _NUMBER.fullmatch(_POWER_OF_TEN.sub(lambda m: ("e" if m.start() else "1e") + m[1], plain)):
        numbers, rest = [match[1]], match[2]
    else:
        raise InputError(f"{name}: {text[:_LONGEST]!r} is not a number followed by a unit, such as '3 uG'.")
    unit = None if re.match(r"[,'+-]|\.?\d(?!\s*/)", rest) else parse_unit(rest.lstrip("* "), name)
    if unit is None or unit.scale != 1:
        raise InputError(
            f"{name}: the number in {text!r} is ambiguous. Write one number, with a decimal point and with no "
            "commas or spaces, such as 1.5 or 1500."
        )
    values = [float(number.lower().replace("d", "e")) for number in numbers]
    return u.Quantity(values if listed else values[0], unit)


@functools.lru_cache(maxsize=256)
def parse_unit(text: str, name: str) -> u.UnitBase:
    """The unit that `text` stands for; "c" is the speed of light."""
    spelled = re.sub(r"[A-Za-z_]+", lambda word: _spell(word[0], name), _plain(text[:_LONGEST]))
    try:
        with u.add_enabled_units(_EXTRA_UNITS), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            unit = u.Unit("1" + spelled if spelled.startswith("/") else spelled)
            if isinstance(unit, u.UnitBase) and len(text) <= _LONGEST and _is_sane(unit):
                return unit
    except (ValueError, TypeError, ArithmeticError, RecursionError, AttributeError):
        pass
    raise InputError(
        f"{name}: {text[:_LONGEST]!r} is not a known unit. Write units like 'cm2/s', 'uG' or 'GeV/c'."
        + " For bins per nucleon, write 'GeV' and give per_nucleon=True."
        * bool(re.search(r"eV ?/ ?(n|nuc\w*)$", text))
    )


def _is_sane(unit: u.UnitBase) -> bool:
    """Whether it can be converted without overflow."""
    return all(abs(power) <= 12 for power in unit.powers) and 1e-200 < unit.decompose().scale < 1e200


def _plain(text: str) -> str:
    raised = _SUPERSCRIPTS.sub(lambda power: "^" + power[0], text)
    return " ".join(unicodedata.normalize("NFKC", raised).translate(_SYMBOLS).split())


def _spell(word: str, name: str) -> str:
    """One unit's name in its proper letter case."""
    candidates = _SPELLINGS.get(word.lower(), [word])
    if word in candidates:
        return word
    if word.istitle():  # as in "Mev", whose prefix is clear
        candidates = [candidate for candidate in candidates if candidate[0] == word[0]] or candidates
    if word in _LIKELY_TYPOS or len(candidates) > 1:
        options = _LIKELY_TYPOS.get(word) or " or ".join(map(repr, candidates))
        raise InputError(f"{name}: the letter case of the unit {word!r} makes it ambiguous. Write {options}.")
    return candidates[0]
