"""Reading a recipe's TOML. Each workflow checks the keys itself."""

import tomllib
from pathlib import Path
from typing import Any

from bayesfet.errors import InputError
from bayesfet.measurements.reading import decode, read_bytes


def load_recipe(path: str | Path) -> dict[str, Any]:
    try:
        recipe = tomllib.loads(decode(read_bytes(Path(path))))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}", path) from None
    if not isinstance(recipe.get("data", {}), dict):
        raise InputError("data must be a table: write [data] above its keys", path)
    return recipe
