"""Reading a recipe's TOML. Each workflow checks the keys itself."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from bayesfet.errors import InputError
from bayesfet.measurements.files import decode, read_bytes

_HINTS = (
    ("[“”„‘’]", 'Use plain quotation marks: "'),
    ("[\xa0\u202f]", "The line holds a no-break space"),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point"),
    (r"=\s*-?[\d.]+\s*[a-df-zµ]", 'A number with a unit needs quotation marks: "10u"'),
    (r'".*\\', "Write paths with / or between single quotation marks"),
)


def load_recipe(path: str | Path) -> dict[str, Any]:
    """The recipe's tables. A manifest's path is taken from the recipe's own folder."""
    text = decode(read_bytes(Path(path)))
    try:
        recipe = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}{_hint(text, str(error))}", path) from None
    for key in recipe:
        if key != "data" and key.strip().lower() == "data":
            raise InputError(f"keys are in lower case: write [data], not [{key}]", path)
    data = recipe.get("data", {})
    if not isinstance(data, dict):
        raise InputError("data must be a table: write [data] above its keys", path)
    if isinstance(data.get("manifest"), str):
        data["manifest"] = str(Path(path).parent / os.path.expanduser(data["manifest"]))
    return recipe


def _hint(text: str, message: str) -> str:
    """What a word processor, a locale or Windows has done to the line that the message names."""
    number = re.search(r"at line (\d+)", message)
    lines = text.split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1] if number else lines[-1]
    return next((f". {advice}" for sign, advice in _HINTS if re.search(sign, line)), "")
