"""Loading a user's model from its file, and checking it before anything is fitted."""

import re
import runpy
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from bayesfet.devices.biases import SIZES, VOLTAGES
from bayesfet.devices.model import Bias, DeviceModel, Parameter
from bayesfet.devices.quantities import QUANTITIES
from bayesfet.devices.reserved import RESERVED
from bayesfet.errors import InputError

_NEEDS = ("l", "w", "temp", "vb", "vd", "ib", "saturation")
_OUTPUTS = [quantity.output for quantity in QUANTITIES.values()]
_NAME = re.compile(r"[a-z][a-z0-9_]{0,23}")


@contextmanager
def _blamed_on(file: str | None) -> Iterator[None]:
    """A mistake in the user's code is bad input, at the last line of theirs that ran."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        raise InputError(cause, file, line) from error


def defined_in(file: str) -> DeviceModel:
    if not Path(file).is_file():
        raise InputError("no such file", file)
    with _blamed_on(file):
        model = runpy.run_path(file).get("MODEL")
    if not isinstance(model, DeviceModel):
        raise InputError("it must define MODEL, a bayesfet.DeviceModel", file)
    return model


def check(model: DeviceModel) -> None:
    code = getattr(model.equations, "__code__", None)
    file = code.co_filename if code else None
    with _blamed_on(file):
        cause = _declaration_fault(model) or _equations_fault(model)
    if cause:
        raise InputError(cause, file)


def _declaration_fault(model: DeviceModel) -> str | None:
    if not all(isinstance(p, Parameter) for p in model.parameters):
        return "each of the parameters must be a bayesfet.Parameter"
    for name in (model.name, *model.names):
        if not _NAME.fullmatch(name):
            return f"the name {name!r} must be a letter and up to 23 more of a-z, 0-9 and _"
    for p in model.parameters:
        if p.name in RESERVED:
            return f"a parameter cannot be called '{p.name}', which simulators or results use"
        if model.names.count(p.name) > 1:
            return f"the parameter {p.name} is declared twice"
        if not {*p.needs} <= {*_NEEDS}:
            return f"the needs of {p.name} can name only {', '.join(_NEEDS)}"
        if not p.lower <= p.default <= p.upper:
            return f"the default of {p.name} is outside its range"
        if p.spread is not None and not (p.spread > 0 and p.lower < p.prior_centre < p.upper):
            return f"the prior of {p.name} needs a positive spread, and a centre inside its range"
    if strays := [n for n in model.varying if n not in model.names or model[n].spread is None]:
        return f"varying names {strays[0]!r}, which is not a parameter that can be fitted"
    return None


def _equations_fault(model: DeviceModel) -> str | None:
    import pytensor.tensor as pt
    from pytensor.graph.traversal import ancestors

    from bayesfet.compiler.graph import Graph
    from bayesfet.compiler.lowering import Unsupported, lower
    from bayesfet.devices.evaluator import symbolic

    values = {name: pt.dscalar(name) for name in model.names}
    returned = model.equations(
        values, Bias(**{n: pt.dscalar() for n in (*VOLTAGES, *SIZES, "sign")})
    )
    if not isinstance(returned, Mapping) or not {*returned} & {*_OUTPUTS}:
        return 'the equations must return the drain current, as {"id": ...}, or a charge'
    lead = next(name for name in _OUTPUTS if name in returned)
    if {*values.values()}.isdisjoint(ancestors([pt.as_tensor(returned[lead])])):
        return f"the output {lead} depends on no parameter"
    off = model.switched_off({p.name: p.default for p in model.parameters})
    parameters, bias, outputs = symbolic(model, off)
    if vectors := [name for name, value in outputs.items() if value.ndim]:
        return f"{vectors[0]} must be a scalar: write the equations for one bias point"
    graph = Graph()
    inputs = {symbol: graph.argument(name) for name, symbol in parameters.items()}
    inputs |= {symbol: graph.data(name) for name, symbol in bias.items()}
    try:
        lower(graph, inputs, list(outputs.values()))
    except Unsupported as error:
        return f"the equations use {error}, which cannot be compiled; see docs/own-model.md"
    return None
