"""The levels at which transistors differ: lot, wafer, die, device and size."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayesfet.measurements.curves import group_numbers


@dataclass(frozen=True)
class Factor:
    name: str
    keys: tuple[str, ...]
    """The columns that tell its members apart. It is nested in a factor whose keys are among
    these, and crossed with any other."""
    source: Literal["process", "mismatch", "model"] = "process"
    """Of its effects. `model` ones are departures from the model's own rules."""
    correlated: bool = False
    """Its effects on different parameters may be correlated."""
    by_area: bool = False
    """Its spread falls as 1 / √area, as Pelgrom found."""

    @property
    def is_process(self) -> bool:
        return self.source == "process"

    @property
    def is_mismatch(self) -> bool:
        return self.source == "mismatch"

    @property
    def repeats(self) -> bool:
        """Its members are copies of one design, which can fail and give a yield."""
        return self.source != "model"

    @property
    def level(self) -> str:
        """Of its spread in the summary."""
        return f"{self.name if self.repeats else DEVICE.name}_sd"

    def members(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's, numbered in order of appearance."""
        return group_numbers(table, self.keys)

    def labels(self, table: pd.DataFrame) -> list[str]:
        """Names such as `lot A, wafer 3, die 17`, which are equal only for the same member."""
        return [
            ", ".join(
                f"{name} {value:.6g}" if isinstance(value, float) else f"{name} {value}"
                for name, value in zip(self.keys, row, strict=True)
                if not pd.isna(value)
            )
            for row in table[list(self.keys)].itertuples(index=False)
        ]


LOT = Factor("lot", ("lot",))
WAFER = Factor("wafer", (*LOT.keys, "wafer"))
DIE = Factor("die", (*WAFER.keys, "die"), correlated=True)
DEVICE = Factor("device", (*DIE.keys, "device", "w", "l", "m"), "mismatch", True, by_area=True)
SIZE = Factor("size", ("w", "l"), "model")
TRANSISTOR = Factor("transistor", SIZE.keys, "model", by_area=True)
"""The one that was measured for a size. A foundry's rules are flexible enough for the rest."""
MANUFACTURE = (LOT, WAFER, DIE, DEVICE)


class Factored:
    """What follows from having factors, which are listed from the top down."""

    factors: tuple[Factor, ...]

    @property
    def finest(self) -> Factor:
        return self.factors[-1]

    @property
    def correlated(self) -> Factor | None:
        """The one whose effects are correlated across parameters."""
        return next((factor for factor in self.factors if factor.correlated), None)

    def correlation_name(self, factor: Factor, a: str, b: str) -> str:
        """In the posterior."""
        return f"{factor.name}_" * (factor != self.correlated) + f"correlation_{a}_{b}"

    @property
    def mismatch(self) -> Factor | None:
        return next((factor for factor in self.factors if factor.is_mismatch), None)
