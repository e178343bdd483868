"""One entry of a recipe's `[candidates]`: a parameter that a fit may free, and how far it moves."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bayesfet.measurements.options import Number, Settings


class Candidate(Settings):
    step: Annotated[Number, Field(gt=0)] | None = None
    """The standard deviation of its prior about the card's value."""
    factor: Annotated[Number, Field(gt=1)] | None = None
    """The same as a factor, for one that stays positive."""
    typical: Annotated[Number, Field(gt=0)] | None = None
    """The prior's centre where the card has it off: next to zero, or below."""
    within: tuple[Number, Number] | None = None
    """Where the model clips it, if its source declares a wider range."""
    needs: dict[Literal["l", "w", "temp", "vb", "vd"], int] = Field(default_factory=dict)
    """How many distinct values the data must have."""
    channel: Literal["c", "cj", "ij", "ig", "ib"] | None = None
    """It is offered only if that is fitted, and `needs` is counted on that channel's points."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.step is None) == (self.factor is None):
            raise ValueError("give either step or factor")
        if self.typical and not self.factor:
            raise ValueError("typical goes with factor")
        if self.within and not self.within[0] < self.within[1]:
            raise ValueError("within must rise")
        return self
