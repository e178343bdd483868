"""What a user can say about the methods."""

from typing import Annotated, Literal

from pydantic import Field

from bayesfet.measurements.options import Settings

type Method = Literal["map", "laplace", "nuts"]


class Sampling(Settings):
    """The `[sampling]` table of a recipe."""

    chains: Annotated[int, Field(ge=2)] = 4
    draws: Annotated[int, Field(ge=10)] = 1000
    tune: Annotated[int, Field(ge=10)] = 300
    target_accept: Annotated[float, Field(gt=0, lt=1)] = 0.8
    retries: Annotated[int, Field(ge=0)] = 3
    """Further runs, each longer or more careful, while the chains have not converged."""

    def for_points(self, points: int) -> "Sampling":
        """Half the draws where each is costly, unless the user set them. The checks still apply."""
        shorter = {"draws": 500, "tune": 150} if points > 8000 else {}
        return self.model_copy(
            update={k: v for k, v in shorter.items() if k not in self.model_fields_set}
        )
