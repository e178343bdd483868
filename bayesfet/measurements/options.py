"""What the user says about files that do not say it themselves."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from bayesfet.errors import InputError, unknown_name
from bayesfet.units import spice_number


def _number(value: Any) -> Any:
    return spice_number(value) if isinstance(value, str | float) else value


Number = Annotated[float, BeforeValidator(_number)]


class Settings(BaseModel):
    """Immutable options that refuse unknown keys with an `InputError`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @classmethod
    def checked(cls, values: dict[str, Any], file: str | None = None) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
            key = ".".join(str(part) for part in problem["loc"])
            if problem["type"] == "extra_forbidden" and len(problem["loc"]) == 1:
                raise InputError(unknown_name("key", key, cls.model_fields).cause, file) from None
            cause = problem["msg"].removeprefix("Value error, ")
            raise InputError(f"{key}: {cause}" if key else cause, file) from None


class ReadOptions(Settings):
    """The `[data]` table of a recipe. A value that a file states is never replaced."""

    w: Annotated[Number, Field(gt=0)] | None = None
    l: Annotated[Number, Field(gt=0)] | None = None
    m: Annotated[Number, Field(gt=0)] | None = None
    temp: Annotated[Number, Field(gt=-273.15)] | None = None
    type: Literal["n", "p"] | None = None
    columns: dict[str, str] = {}
