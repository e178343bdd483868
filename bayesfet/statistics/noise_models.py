"""The choices of `--errors`."""

from bayesfet.errors import unknown_name
from bayesfet.statistics.die_scatter import Full, PerPoint
from bayesfet.statistics.noise import Absolute, Banded, Levels, NoiseModel, Relative

NOISE_MODELS = {
    kind.name: kind for kind in (Banded, Levels, NoiseModel, Absolute, Relative, PerPoint, Full)
}


def noise_model(name: str) -> type[NoiseModel]:
    if name not in NOISE_MODELS:
        raise ValueError(unknown_name("error model", name, NOISE_MODELS).cause)
    return NOISE_MODELS[name]
