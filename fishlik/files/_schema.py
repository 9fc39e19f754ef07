"""What a table should hold, and where in its header that was found."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fishlik.files._headings import Heading, plain
from fishlik.files._units import Unit

# Roles that a column has only if the user says so.
SCALING_ROLES = ("factor", "fraction", "catch_weight", "sample_weight", "sample_size")
ON_REQUEST = (*SCALING_ROLES, "measured")


@dataclass(frozen=True)
class Schema:
    """What a table should hold. Everything is a number but the `labels`, which stay text.

    Attributes:
        required: Those of the roles year, month, length, age and count that it must have.
        optional: Those that it may have.
        labels: Further columns of text, such as a haul or a sex.
        numbers: Further columns of numbers, such as a haul's total catch.
        may_lack: Those of all the above that can be done without.
        chosen: From a role to the column that the user says holds it.
        aliased: The labels and numbers that are roles with other names, in `ALIASES`. The rest are headings.
        keeps: From a heading to whether that column, if it is not used, goes in `Table.spare`.
        holds: What the rows are of: "fish", "readings", "hauls", "strata", "totals" or "values". It decides which
            checks the table gets, and how messages count its rows.
    """

    required: tuple[str, ...]
    optional: tuple[str, ...] = ("count",)
    labels: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    may_lack: tuple[str, ...] = ()
    chosen: Mapping[str, str] = field(default_factory=dict)
    aliased: tuple[str, ...] = ()
    keeps: Callable[[str], bool] | None = None
    holds: str = "values"

    @property
    def roles(self) -> tuple[str, ...]:
        return self.required + self.optional

    def is_label(self, role: str) -> bool:
        return role in self.labels and role not in self.roles

    def is_age(self, role: str) -> bool:
        """In a table of re-reads, each column of numbers is one reader's ages."""
        return role == "age" or (self.holds == "readings" and role in self.numbers)


@dataclass
class Match:
    """Where each role is in one table's header.

    Attributes:
        headings: Every column's, with the unit from wherever it was stated.
        positions: The column of each role.
        across: In a matrix of counts, the role that its headings hold.
        wide: The columns of that matrix, each with its age, length or year.
        wide_unit: The unit of those lengths, if the headings state it.
        sexes: The sex of each of those columns, if the headings state it.
        species: The columns that name the species.
        ignored: The columns that the user said have no bearing.
        chosen: The roles that were found under a name that the user gave.
        notes: What was decided, as parts of a sentence.
    """

    headings: list[Heading]
    positions: dict[str, int] = field(default_factory=dict)
    across: str | None = None
    wide: dict[int, str] = field(default_factory=dict)
    wide_unit: Unit | None = None
    sexes: dict[int, str] = field(default_factory=dict)
    species: list[int] = field(default_factory=list)
    ignored: set[int] = field(default_factory=set)
    chosen: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The headings as they were written."""
        return [heading.name for heading in self.headings]

    @property
    def present(self) -> set[str]:
        """The roles that the table has, in a column or in the headings of a matrix."""
        roles = {"year" if role == "date" else role for role in self.positions}
        if self.across is not None:
            roles.add(self.across)
        if self.sexes:
            roles.add("sex")
        return roles

    def unread(self) -> list[int]:
        """The columns that have a heading, and no role so far."""
        used = {*self.positions.values(), *self.wide, *self.species, *self.ignored}
        return [i for i, heading in enumerate(self.headings) if heading.name and i not in used]

    def called(self, wanted: str) -> list[int]:
        """The columns with just this heading, or else with it but for case and punctuation."""
        exact = [i for i, name in enumerate(self.names) if name == wanted]
        return exact or [i for i, name in enumerate(self.names) if name and plain(name) == plain(wanted)]

    def meant_by(self, wanted: str) -> list[int]:
        """The column that an option names, by its heading or else by its role."""
        if wanted in self.positions and not self.called(wanted):
            return [self.positions[wanted]]
        return self.called(wanted)
