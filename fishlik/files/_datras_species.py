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
_NAMES = ["aphia", "code", "scientific_name"]  # the fields that can name a species, the most reliable first


def of_species(blocks: list[Block], asked: str | None, name: str) -> tuple[list[pd.Series], list[str]]:
    """Find the records of one species.

    Args:
        blocks: The HL and CA records.
        asked: The species' name or code, or several separated by commas. None asks for the only species there is.
        name: The name of the files, for messages.

    Returns:
        For each block, whether each row is of that species; and any warnings.
    """
    namings = [block.frame.reindex(columns=[*_NAMES, "code_type"], fill_value="") for block in blocks]
    spellings = pd.concat([rows.drop_duplicates().astype(object) for rows in namings]).drop_duplicates()
    synonyms = _synonyms(spellings)
    species_by_block = [_species_of(rows, synonyms) for rows in namings]
    species_by_spelling = _species_of(spellings, synonyms)
    present = set(species_by_spelling) - {""}
    wanted = present
    if asked:
        words = [word.strip() for word in asked.upper().split(",")]
        wanted = {synonyms.get(word, word) for word in words}
    if not wanted & present or (not asked and len(present) > 1):
        problem = f"has no records of {asked!r}" if asked else "is a DATRAS file of several species"
        choices = _species_with_ages(blocks, species_by_block)
        raise InputError(
            f"{name} {problem}. Choose a species with {argument('species')}. Those with ages are: {choices}."
        )

    warnings = []
    knows_both_codes = any(worms in wanted for _, worms in _SPECIES.values())
    if not knows_both_codes:
        is_wanted = species_by_spelling.isin(wanted)
        is_linked = spellings.code.isin(synonyms) | (spellings.aphia != "")
        other_systems = set(spellings.code_type[~is_wanted & ~is_linked]) - {*spellings.code_type[is_wanted], ""}
        for code_type in sorted(other_systems):
            system = "TSN" if code_type == "T" else "WoRMS"
            warnings.append(
                f"Some rows code species by {system}, and nothing in the file says which of those "
                f"is {asked}. If any is, give both codes: {argument('species', f'{asked},OTHER')}."
            )
    return [species.isin(wanted) for species in species_by_block], warnings


def _synonyms(spellings: pd.DataFrame) -> dict[str, str]:
    """From each other name of a species to its main one. A record that has two names shows that they are the same."""
    synonyms = {word: worms for common, (tsn, worms) in _SPECIES.items() for word in (common.upper(), tsn)}
    for words in spellings[_NAMES].itertuples(index=False):
        known = [word for word in words if word]
        if known:
            main = synonyms.get(known[0], known[0])
            synonyms |= dict.fromkeys(known[1:], main)
    return synonyms


def _species_of(rows: pd.DataFrame, synonyms: dict[str, str]) -> pd.Series:
    """The main name of each row's species."""
    aphia, code, scientific = (rows[column].astype(object) for column in _NAMES)
    code_or_name = code.where(code != "", scientific)
    words = aphia.where(aphia != "", code_or_name)
    return words.map({word: synonyms.get(word, word) for word in words.unique()})


def _species_with_ages(blocks: list[Block], species_by_block: list[pd.Series]) -> str:
    """The species with the most CA records, listed for a message."""
    records: Counter[str] = Counter()
    for block, species in zip(blocks, species_by_block, strict=True):
        if block.kind == "CA":
            records += Counter(species)
    described = {worms: f"{worms} or {tsn} ({common})" for common, (tsn, worms) in _SPECIES.items()}
    return listing([described.get(code, code) for code, _ in records.most_common() if code], 12) or "none"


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
    """The name of these records' species: its common name if that is known, or its scientific name, or its code."""
    codes = {*records.aphia.unique(), *records.code.unique()} - {""}
    common = [name for name, known_codes in _SPECIES.items() if codes.intersection(known_codes)]
    scientific = [name.capitalize() for name in records.scientific_name.unique() if name]
    return listing(common or scientific or [f"code {code}" for code in sorted(codes)])
