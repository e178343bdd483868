"""An option that is given twice. Left to itself, Typer keeps only the last."""

import re
from typing import Any

from typer.core import TyperCommand

from bayesfet.errors import InputError


class Command(TyperCommand):
    """Joins the values of an option that takes a list, and refuses two values for any other."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options: dict[str, Any] = {
            name: option
            for option in self.get_params(ctx)
            for name in (*option.opts, *option.secondary_opts)
            if name.startswith("--")
        }
        kept: list[str] = []
        places: dict[str, int] = {}
        words = iter(args)
        for word in words:
            name, equals, value = word.partition("=")
            option = options.get(name)
            if option is None:
                kept += [word, *words] if word == "--" else [word]
                continue
            if option.is_flag:
                value = word
            elif equals or (value := next(words, None)) is not None:  # type: ignore[assignment]
                kept.append(name)
            else:
                return super().parse_args(ctx, [*kept, word])
            place = places.setdefault(option.name, len(kept))
            if option.multiple or place == len(kept):
                kept.append(value)
                continue
            if not option.is_flag:
                kept.pop()
            # An option that takes a list shows one in its help, as `a,b`.
            if re.search(r"\w,\w", option.metavar or ""):
                kept[place] += f",{value}"
            elif kept[place] != value:
                raise InputError(f"{name} is given twice, as {kept[place]} and {value}; keep one")
        return super().parse_args(ctx, kept)
