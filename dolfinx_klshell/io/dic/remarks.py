"""What reading has to tell the user."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Whole sentences.

    Attributes:
        notes: What was done or assumed.
        warnings: Assumptions that change the result if they are wrong.
        questions: What the user must settle before the numbers can be used.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)

    def __add__(self, other: "Remarks") -> "Remarks":
        return Remarks(
            self.notes + other.notes, self.warnings + other.warnings, self.questions + other.questions
        )

    def told(self) -> dict[str, list[str]]:
        """For `Measurement.source`: `notes` has all sentences, and `warnings` the serious ones again."""
        serious = [*dict.fromkeys(self.questions + self.warnings)]
        return {"notes": [*dict.fromkeys(serious + self.notes)], "warnings": serious}
