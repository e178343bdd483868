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
    files = sorted(Path(__file__).parent.glob("*.toml"))
    return {file: set(tomllib.loads(file.read_text("utf-8"))["candidates"]) for file in files}
