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
    Unit("km", "length", 1e5): "km kilometer kilometers kilometre kilometres",
    Unit("nautical miles", "length", 185_200.0): "nm nmi nauticalmile nauticalmiles",
    Unit("miles", "length", 160_934.4): "mi mile miles",
    Unit("ha", "area", 0.01): "ha hectare hectares",
    Unit("acres", "area", 0.0040468564224): "acre acres",
    Unit("g", "weight", 0.001): "g gr gm gram grams gramme grammes",
    KG: "kg kgs kilo kilos kilogram kilograms",
    Unit("tonnes", "weight", 1000.0): "t mt tonne tonnes ton tons metricton metrictons metrictonnes",
    Unit("kt", "weight", 1e6): "kt kilotonnes",
    Unit("lb", "weight", 0.45359237): "lb lbs pound pounds",
    Unit("oz", "weight", 0.028349523125): "oz ounce ounces",
    FISH: "fish n no nos number numbers count individuals ind",
    HOURS: "h hr hrs hour hours",
    Unit("minutes", "time", 1 / 60): "min mins minute minutes",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_MULTIPLES = {
    1e3: "000 000s 1000 1000s 103 1e3 e3 thousand thousands",
    1e6: "000000 000000s 1000000 106 1e6 e6 million millions",
    1e9: "109 1e9 e9 billion billions",
}
_MULTIPLE_OF = {spelling: size for size, spellings in _MULTIPLES.items() for spelling in spellings.split()}
_MULTIPLE = "|".join(sorted(_MULTIPLE_OF, key=len, reverse=True))
_MULTIPLE_FIRST = re.compile(rf"x?(?P<multiple>{_MULTIPLE})(of)?(?P<unit>[a-z].*)?")
_MULTIPLE_LAST = re.compile(rf"(?P<unit>[a-z].*?)(x|in)?(?P<multiple>{_MULTIPLE})")
_SQUARE = re.compile(r"(?:square|sq)(.+)|(.+?)(?:2|squared|sq)")
_CM_PER_KM = 1e5


def unit_named(spelling: str) -> Unit | None:
    """The unit that is written like "mm", "km²", "sq. nm", "'000" or "1000 t", or None if that is no unit."""
    key = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", spelling).lower())
    unit = _plain_unit(key)
    if unit is not None:
        return unit

    found = _MULTIPLE_FIRST.fullmatch(key) or _MULTIPLE_LAST.fullmatch(key)
    if found is None:
        return None
    unit = _plain_unit(found["unit"] or "fish")
    if unit is None or unit.measures in ("length", "time"):
        return None
    multiple = _MULTIPLE_OF[found["multiple"]]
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
