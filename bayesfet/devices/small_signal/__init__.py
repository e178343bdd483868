"""Linear two-port circuits: how one is declared, and the standard one of a FET."""

from bayesfet.devices.small_signal.algebra import s_from_y, s_from_z
from bayesfet.devices.small_signal.circuit import FET, Circuit, Element

__all__ = ["FET", "Circuit", "Element", "s_from_y", "s_from_z"]
