"""Which DATRAS records are of one species. A file may code it by TSN in some rows, and by WoRMS in others."""

from collections import Counter

import pandas as pd

from fishlik.errors import InputError, argument, listing
from fishlik.files._datras_records import Block

_SPECIES = {  # TSN and WoRMS codes
    "cod": ("164712", "126436"),
    "haddock": ("164744", "126437"),
    "whiting": ("164758", "126438"),
    "saithe": ("164727", "126441"),
    "norway pout": ("164756", "126444"),
    "herring": ("161722", "126417"),
    "sprat": ("161789", "126425"),
    "plaice": ("172902", "127143"),
    "mackerel": ("172414", "127023"),
}
_PELAGIC = ("herring", "sprat", "mackerel")
_ROUNDFISH = ("cod", "haddock", "whiting", "saithe", "norway pout")
_NAMES = ["aphia", "code", "scientific_name"]


def of_species(blocks: list[Block], asked: str | None, name: str) -> tuple[list[pd.Series], list[str]]:
    """Which rows of each block of fish are of the species asked for, or of the only one; and any warnings."""
    rows = [block.frame.reindex(columns=[*_NAMES, "code_type"], fill_value="") for block in blocks]
    spellings = pd.concat([own.drop_duplicates().astype(object) for own in rows]).drop_duplicates()
    same = {word: worms for common, (tsn, worms) in _SPECIES.items() for word in (common.upper(), tsn)}
    for words in spellings[_NAMES].itertuples(index=False):  # a row that has two names for it joins them
        known = [word for word in words if word]
        same |= dict.fromkeys(known[1:], same.get(known[0], known[0])) if known else {}

    def species(frame: pd.DataFrame) -> pd.Series:
        aphia, code, scientific = (frame[column].astype(object) for column in _NAMES)
        word = aphia.where(aphia != "", code.where(code != "", scientific))
        return word.map({each: same.get(each, each) for each in word.unique()})

    found, present = [species(own) for own in rows], {*species(spellings)} - {""}
    wanted = {same.get(word, word) for word in map(str.strip, asked.upper().split(","))} if asked else present
    if not wanted & present or (not asked and len(present) > 1):
        aged = sum((Counter(own) for own, block in zip(found, blocks, strict=True) if block.kind == "CA"), Counter())
        common = {worms: f"{worms} or {tsn} ({called})" for called, (tsn, worms) in _SPECIES.items()}
        choices = listing([common.get(code, code) for code, _ in aged.most_common() if code], 12) or "none"
        problem = f"has no records of {asked!r}" if asked else "is a DATRAS file of several species"
        raise InputError(
            f"{name} {problem}. Choose a species with {argument('species')}. Those with ages are: {choices}."
        )

    is_own, is_linked = species(spellings).isin(wanted), spellings.code.isin(same) | (spellings.aphia != "")
    systems = {*spellings.code_type[~is_own & ~is_linked]} - {*spellings.code_type[is_own], ""}
    warnings = [
        f"Some rows code species by {'TSN' if system == 'T' else 'WoRMS'}, and nothing in the file says which of those "
        f"is {asked}. If any is, give both codes: {argument('species', f'{asked},OTHER')}."
        for system in sorted(systems)
        if not wanted & {worms for _, worms in _SPECIES.values()}
    ]
    return [own.isin(wanted) for own in found], warnings


def recording_codes(records: pd.DataFrame) -> list[str]:
    """The values of a haul's StdSpecRecCode under which the species of these records would have been recorded.

    1 is for all standard species, 2 for the pelagic ones, and 3 for roundfish. A haul with no code is taken as 1.
    """
    used = {*records.aphia.unique(), *records.code.unique()}
    names = {name for name, codes in _SPECIES.items() if used.intersection(codes)}
    if names.intersection(_PELAGIC):
        return ["", "1", "2"]
    return ["", "1", "3"] if names.intersection(_ROUNDFISH) else ["", "1"]


def species_name(records: pd.DataFrame) -> str:
    """That of these records, as well as they and fishlik's short list of species can give it."""
    codes = {*records.aphia.unique(), *records.code.unique()} - {""}
    common = [name for name, own_codes in _SPECIES.items() if codes.intersection(own_codes)]
    scientific = [name.capitalize() for name in records.scientific_name.unique() if name]
    return listing(common or scientific or [f"code {code}" for code in sorted(codes)])
