"""What one check concludes."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from navigation_ekf.parameters.writing import parameter_lines


class Level(str, Enum):
    """The verdict of a check, worst first."""

    FAULT = "fault"  # the solution cannot be trusted until this is mended
    WARNING = "warning"  # it costs accuracy
    UNDECIDED = "undecided"  # the data cannot tell
    PASSED = "passed"


@dataclass(frozen=True)
class Finding:
    """A verdict with its evidence."""

    check: str
    """A fixed name for scripts, such as `gnss.position_delay`."""
    level: Level
    title: str
    evidence: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The settings that cure it. Of an undecided finding: those for the case that it names."""
    measured: Mapping[str, Any] = field(default_factory=dict)
    """The figures behind the evidence, in SI units and ROS axes."""

    @property
    def is_problem(self) -> bool:
        return self.level in (Level.FAULT, Level.WARNING)

    @property
    def lines(self) -> list[str]:
        """`settings` as lines to paste under `ros__parameters`."""
        return parameter_lines(self.settings)

    def __str__(self) -> str:
        margin = " " * 11
        evidence = textwrap.wrap(
            self.evidence, 100, initial_indent=margin, subsequent_indent=margin
        )
        paste = [f"{margin}  {line}" for line in self.lines]
        return "\n".join([f"{self.level.name:<11}{self.title}", *evidence, *paste])


def cures(findings: Iterable[Finding]) -> dict[str, Any]:
    """All the settings that the problems among the findings ask for."""
    settings: dict[str, Any] = {}
    for finding in filter(lambda finding: finding.is_problem, findings):
        for name, value in finding.settings.items():
            if name == "aids":  # several findings may each switch one off
                value = [aid for aid in value if aid in settings.get(name, value)]
            settings[name] = value
    return settings


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: list(Level).index(finding.level))


def rounded(values: Iterable[float], digits: int) -> list[float]:
    """Plain floats for a setting, with no negative zero."""
    return [round(float(value), digits) + 0.0 for value in values]


def triple(values: Iterable[float], digits: int = 2) -> str:
    """A vector for a sentence."""
    return "(" + ", ".join(f"{value:.{digits}f}" for value in rounded(values, digits)) + ")"


def verdict(findings: Iterable[Finding]) -> str:
    """One sentence that counts them."""
    count = Counter(finding.level for finding in findings)
    problems = [
        f"{count[level]} {level.value}{'s' * (count[level] > 1)}"
        for level in (Level.FAULT, Level.WARNING)
        if count[level]
    ]
    return (
        f"Found {' and '.join(problems) or 'nothing wrong'}. Checks that passed: "
        f"{count[Level.PASSED]}; that the data cannot decide: {count[Level.UNDECIDED]}."
    )
