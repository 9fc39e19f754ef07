"""The units that tables state, and their sizes."""

import re
import unicodedata
from typing import NamedTuple

from fishlik.errors import InputError


class Unit(NamedTuple):
    """A unit. Its size is in cm, km2, kg, fish or hours, according to what it measures."""

    name: str
    measures: str  # "length", "area", "weight", "number" or "time"
    size: float


CM = Unit("cm", "length", 1.0)
KM2 = Unit("km2", "area", 1.0)
KG = Unit("kg", "weight", 1.0)
FISH = Unit("fish", "number", 1.0)
HOURS = Unit("hours", "time", 1.0)

# Each unit's spellings, in lower case and without spaces or punctuation.
_SPELLINGS = {
    Unit("mm", "length", 0.1): "mm millimeter millimeters millimetre millimetres",
    CM: "cm centimeter centimeters centimetre centimetres",
    Unit("m", "length", 100.0): "m meter meters metre metres",
    Unit("inches", "length", 2.54): "in inch inches",
    Unit("feet", "length", 30.48): "ft foot feet",
    Unit("km", "length", 1e5): "km kilometer kilometers kilometre kilometres",
    Unit("nautical miles", "length", 185_200.0): "nm nmi nauticalmile nauticalmiles",
    Unit("miles", "length", 160_934.4): "mi mile miles",
    Unit("ha", "area", 0.01): "ha hectare hectares hm2",
    Unit("acres", "area", 0.0040468564224): "acre acres",
    Unit("g", "weight", 0.001): "g gr gm gram grams gramme grammes",
    KG: "kg kgs kilo kilos kilogram kilograms",
    Unit("tonnes", "weight", 1000.0): "t mt tonne tonnes ton tons metricton metrictons metrictonnes",
    Unit("short tons", "weight", 907.18474): "shortton shorttons",
    Unit("long tons", "weight", 1016.0469088): "longton longtons",
    Unit("kt", "weight", 1e6): "kt kilotonnes",
    Unit("lb", "weight", 0.45359237): "lb lbs pound pounds",
    Unit("oz", "weight", 0.028349523125): "oz ounce ounces",
    FISH: "fish n no nos number numbers count individuals ind",
    HOURS: "h hr hrs hour hours",
    Unit("days", "time", 24.0): "days",
    Unit("weeks", "time", 168.0): "weeks",
    Unit("months", "time", 730.5): "months",
    Unit("minutes", "time", 1 / 60): "min mins minute minutes",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_MULTIPLE = r"0{3}s?|0{6}s?|10{2,9}s?|1e\d|thousands?|millions?|billions?"
_MULTIPLE_FIRST = re.compile(rf"x?(?P<multiple>{_MULTIPLE})(of)?(?P<unit>[a-z].*)?")
_MULTIPLE_LAST = re.compile(rf"(?P<unit>[a-z].*?)(x|in)?(?P<multiple>{_MULTIPLE})")
_NAMED_MULTIPLES = {"000": 1e3, "000000": 1e6, "thousand": 1e3, "million": 1e6, "billion": 1e9}
_POWER_OF_TEN = re.compile(r"10(?:\^|\*\*|e)(\d)|10([\u00b2\u00b3\u2074-\u2079])")
_SQUARE = re.compile(r"(?:square|sq)(.+)|(.+?)(?:2|squared|sq)")
_CM_PER_KM = 1e5


def in_plain_letters(text: str) -> str:
    """With "km²" as "km2", and "10³" or "10^3" as "1e3"."""
    powers = _POWER_OF_TEN.sub(lambda found: f"1e{found[1] or found[2]}", text.replace("\u00d7", "x"))
    return unicodedata.normalize("NFKC", powers).replace("\u2212", "-")


def unit_named(spelling: str) -> Unit | None:
    """The unit that is written like "mm", "km²", "sq. nm", "'000" or "1000 t", or None if that is no unit."""
    key = re.sub(r"[\W_]", "", in_plain_letters(spelling).lower())
    unit = _plain_unit(key)
    if unit is not None:
        return unit

    found = _MULTIPLE_FIRST.fullmatch(key) or _MULTIPLE_LAST.fullmatch(key)
    if found is None:
        return None
    unit = _plain_unit(found["unit"] or "fish")
    if unit is None or unit.measures in ("length", "time"):
        return None
    written = found["multiple"].removesuffix("s")
    multiple = _NAMED_MULTIPLES.get(written) or float(written)
    return Unit(f"{multiple:,.0f} {unit.name}", unit.measures, multiple * unit.size)


def _plain_unit(key: str) -> Unit | None:
    if key in _UNITS:
        return _UNITS[key]
    found = _SQUARE.fullmatch(key)
    side = _UNITS.get(found[1] or found[2]) if found else None
    if side is None or side.measures != "length":
        return None
    name = f"square {side.name}" if len(side.name) > 2 else f"{side.name}2"
    return Unit(name, "area", (side.size / _CM_PER_KM) ** 2)


def known_unit(spelling: str) -> Unit:
    """The unit that a user has asked for."""
    unit = unit_named(spelling)
    if unit is None:
        raise InputError(
            f"{spelling!r} is not a unit that fishlik knows. Some are mm, cm, in, m2, ha, km2, nm2, g, kg, t, lb, "
            "fish, thousands and millions."
        )
    return unit
