"""Whether a result can be trusted, in a line or two. The report and the terminal's summary both open with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fishlik.errors import Routine


class Check(NamedTuple):
    """One thing that was looked at. `has_passed` is None if it could not be checked, and `finding` then says why."""

    name: str
    has_passed: bool | None
    finding: str

    @property
    def outcome(self) -> str:
        return "Not checked" if self.has_passed is None else "Passed" if self.has_passed else "Not passed"


@dataclass(frozen=True)
class Verdict:
    """What the checks and the warnings add up to.

    Attributes:
        warnings: All of the result's, routine or not.
        checks: What was looked at.
        has_failed: Whether there is no estimate at all.
        new_methods: The methods used that have not been peer-reviewed.
    """

    warnings: Sequence[str]
    checks: Sequence[Check] = ()
    has_failed: bool = False
    new_methods: Sequence[str] = ()

    @property
    def actions(self) -> list[str]:
        """The warnings that the user should look into."""
        return [warning for warning in self.warnings if not isinstance(warning, Routine)]

    @property
    def routine(self) -> list[str]:
        return [warning for warning in self.warnings if isinstance(warning, Routine)]

    @property
    def level(self) -> str:
        """One of "failed", "doubtful" and "sound"."""
        if self.has_failed:
            return "failed"
        return "doubtful" if self.actions or self._not_passed() else "sound"

    def lines(self) -> list[str]:
        """The verdict itself, and a line for any method that is new."""
        new = [f"The {name} method is new in fishlik, and has not been peer-reviewed." for name in self.new_methods]
        return [self._headline(), *new]

    def _not_passed(self) -> list[str]:
        return list(dict.fromkeys(check.name for check in self.checks if check.has_passed is False))

    def _headline(self) -> str:
        if self.has_failed:
            return "THE FIT FAILED: these numbers are not estimates."
        if self.level == "sound":
            return "No check found a problem."
        sentences = ["Take care."]
        if self._not_passed():
            sentences.append(f"Not passed: {'; '.join(self._not_passed())}.")
        if self.actions:
            count = len(self.actions)
            sentences.append("1 warning needs attention." if count == 1 else f"{count:,} warnings need attention.")
        return " ".join(sentences)
