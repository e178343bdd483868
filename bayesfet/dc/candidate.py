"""One entry of a recipe's `[candidates]`: a parameter that a fit may free, and how far it moves."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bayesfet.dc.stage import names_in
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
    channel: Annotated[
        tuple[Literal["id", "c", "cj", "ij", "ig", "ib"], ...], BeforeValidator(names_in)
    ] = ("id",)
    """It is offered if one of these is fitted, and has what it `needs`."""
    switch: str | None = None
    """A setting that is made 1 when it is offered, since it has no effect otherwise."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.step is None) == (self.factor is None):
            raise ValueError("give either step or factor")
        if self.typical and not self.factor:
            raise ValueError("typical goes with factor")
        if self.within and not self.within[0] < self.within[1]:
            raise ValueError("within must rise")
        return self
