"""What is known of each family of compact models, as recipes that a user can copy."""

import tomllib
from collections.abc import Collection
from functools import cache
from pathlib import Path


def recipe_for(names: Collection[str]) -> Path | None:
    """A family is known by its parameters, since modules and files go by many names."""
    for file, candidates in _shipped().items():
        if len(candidates.intersection(names)) >= 0.95 * len(candidates):
            return file
    return None


@cache
def _shipped() -> dict[Path, set[str]]:
    """By the drain current's candidates, which every version of a model has."""
    files = sorted(Path(__file__).parent.glob("*.toml"))
    offered = {file: tomllib.loads(file.read_text("utf-8"))["candidates"] for file in files}
    return {
        file: {name for name, one in own.items() if "id" in one.get("channel", "id")}
        for file, own in offered.items()
    }
