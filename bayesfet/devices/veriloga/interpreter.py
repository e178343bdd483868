"""Running a module once, with the card's numbers known and all else symbolic.

A branch on known values disappears. Any other runs both ways, and its results are selected.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfet.compiler.graph import Node
from bayesfet.compiler.guards import outcomes
from bayesfet.compiler.iteration import iterate, new_state
from bayesfet.devices.veriloga.arithmetic import Arithmetic, Value, same
from bayesfet.devices.veriloga.modules import Module
from bayesfet.devices.veriloga.preprocessor import Place
from bayesfet.devices.veriloga.syntax import Tree, converted
from bayesfet.devices.veriloga.system import POINTS, System
from bayesfet.errors import InputError

MOST_PASSES = 10_000
"""Of one loop on known values."""
MOST_STATEMENTS, MOST_NODES = 500_000, 500_000
"""Run and made in all, with loops and functions written out."""
FAILED = "$failed"
"""The variable that says whether the model has stopped itself."""


class Interpreter:
    """Contributions gather in the variables `(branch, part)`, whose parts are `potential`, `flow`,
    and `sets potential`, which says which of the two holds."""

    def __init__(self, module: Module, arithmetic: Arithmetic, system: System):
        self.module, self.arithmetic, self.system = module, arithmetic, system
        self.parameters: dict[str, Value] = {}
        self.given: dict[str, Value] = {}
        self.variables: dict[Any, Value] = {}
        self.place = module.place
        self._before: dict[Any, Value] = {}
        """What the variables that the present branch has set were before it."""
        self._facts: dict[Node, bool] = {}
        self._path: Value = 1.0
        self._statements = 0
        self._carried: dict[int, list[Any]] | None = None
        """For the loops inside the present one, the variables that each was last seen to change."""

    def run(self, given: Mapping[str, Value], behaviour: bool = True) -> None:
        """`given` are parameters. For a size that has none, an array holds NaN."""
        try:
            with np.errstate(all="ignore"):
                for parameter in self.module.parameters:
                    name, self.place = parameter.name, parameter.place
                    value = given[name] if name in given else self.value(parameter.default)
                    self.given[name] = float(name in given)
                    if name in given and isinstance(value, np.ndarray):
                        self.given[name] = stated = self.arithmetic.apply("==", value, value)
                        value = self.arithmetic.select(stated, value, self.value(parameter.default))
                    self.parameters[name] = value
                if behaviour:
                    self.execute(self.module.behaviour)
        except RecursionError:
            raise InputError("expressions or calls nest too deeply", *self.place) from None
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"cannot be evaluated: {error}", *self.place) from None

    def value(self, tree: Tree) -> Value:
        if type(tree) is not tuple:
            return tree
        match op := tree[0]:
            case "variable" | "element":
                found = self.variables.get(tree[1] if op == "variable" else self._key(tree), 0.0)
                while type(found) is Node and found.op == "select" and found.args[0] in self._facts:
                    found = found.args[1 if self._facts[found.args[0]] else 2]
                return found.detail if type(found) is Node and found.op == "constant" else found
            case "parameter":
                return self.parameters[tree[1]]
            case "?":
                test = self._test(tree[1])
                if type(test) is float:
                    return self.value(tree[2] if test else tree[3])
                return self.arithmetic.select(test, self.value(tree[2]), self.value(tree[3]))
            case "&&" | "||":
                if type(first := self._test(tree[1])) is float and first == (op == "||"):
                    return first
                return self.arithmetic.apply(
                    "and" if op == "&&" else "or", first, self._test(tree[2])
                )
            case "!x":
                return self.arithmetic.apply("not", self._test(tree[1]))
            case "$param_given":
                return self.given.get(tree[1], 0.0)
            case "$port_connected":
                return float(tree[1] in self.system.terminals)
            case "probe":
                return self.system.probe(*tree[1:])
            case "call":
                return self.system.call(tree[1], tree[2], [*map(self.value, tree[3:])])
            case "function":
                return self._function(*tree[1:])
        if len(tree) == 2:
            return self.arithmetic.apply(op, self.value(tree[1]))
        return self.arithmetic.apply(op, self.value(tree[1]), self.value(tree[2]))

    def _test(self, tree: Tree) -> Value:
        test = self.arithmetic.truth(self.value(tree))
        if type(test) is Node:
            base, holds = (test.args[0], False) if test.op == "not" else (test, True)
            return float(self._facts[base] == holds) if base in self._facts else test
        return test

    def _key(self, target: Tree) -> Any:
        if target[0] == "variable":
            return target[1]
        place, name, *trees = target[1:]
        *ends, index = map(self.value, trees)
        if type(index) is not float:
            raise InputError("an index that depends on the bias or size is not supported", *place)
        if not min(ends) <= index <= max(ends):
            raise InputError(f"the index {index:g} is outside its array", *place)
        return f"{name}[{index:g}]"

    def _set(self, key: Any, value: Value) -> None:
        if key not in self._before:
            self._before[key] = self.variables.get(key, 0.0)
        self.variables[key] = value

    def execute(self, statement: Tree) -> None:
        if type(statement) is list:
            for part in statement:
                self.execute(part)
            return
        keyword, self.place, *parts = statement
        self._statements += 1
        if self._statements > MOST_STATEMENTS or len(self.arithmetic.graph.nodes) > MOST_NODES:
            cause = f"written out, the model has over {MOST_STATEMENTS:,} statements or operations"
            raise InputError(cause, *self.place)
        if keyword == "=":
            self._set(self._key(parts[0]), self.value(parts[1]))
        elif keyword == "if":
            self._branch(self._test(parts[0]), parts[1], parts[2])
        elif keyword == "while":
            self._loop(statement)
        elif keyword == "<+":
            self._contribute(parts[0], parts[1], self.value(parts[2]))
        elif self.system.stops(self.place, parts[0], lambda: [*map(self.value, parts[1:])]):
            if type(self._path) is float:
                raise InputError(f"the model stops: {self.system.said or parts[0]}", *self.place)
            self._set(FAILED, 1.0)

    def _contribute(self, kind: str, branch: Any, value: Value) -> None:
        """One to the potential discards those to the flow, and the reverse."""
        if kind == "port":
            raise InputError("nothing can be contributed to a port's flow", *self.place)
        so_far = self.value(("variable", (branch, kind)))
        self._set((branch, kind), self.arithmetic.apply("+", so_far, value))
        self._set((branch, "flow" if kind == "potential" else "potential"), 0.0)
        self._set((branch, "sets potential"), float(kind == "potential"))

    def _trial(
        self, test: Value, statement: Tree, then: Tree = 0.0
    ) -> tuple[dict[Any, Value], Value]:
        """What a statement would set where `test` holds, and whether `then` holds after it."""
        outer = self._before, self._facts, self._path
        self._before, self._path = {}, self.arithmetic.apply("and", self._path, test)
        if type(test) is Node:
            self._facts = self._facts | dict(outcomes(test, True))
        self.execute(statement)
        after, changes = self._test(then), {key: self.variables[key] for key in self._before}
        self.variables |= self._before
        self._before, self._facts, self._path = outer
        return changes, after

    def _branch(self, test: Value, then: Tree, other: Tree) -> None:
        if type(test) is float:
            return self.execute(then if test else other)
        first = self._trial(test, then)[0]
        second = self._trial(self.arithmetic.apply("not", test), other)[0] if other else {}
        for key in first | second:
            old = self.variables[key]
            self._set(key, self.arithmetic.select(test, first.get(key, old), second.get(key, old)))

    def _loop(self, statement: Tree) -> None:
        """Written out while its condition is known; otherwise begun again as a real loop."""
        _, place, condition, body = statement
        outermost = self._carried is None
        carried = self._carried = {} if self._carried is None else self._carried
        outer, self._before = self._before, {}
        test = first = self._test(condition)
        for _ in range(0 if id(statement) in carried else MOST_PASSES + 1):
            if type(test) is not float or not test:
                break
            self.execute(body)
            test = self._test(condition)
        else:
            if id(statement) not in carried:
                raise InputError(f"this loop runs over {MOST_PASSES:,} times", *place)
        changed, self._before = self._before, outer
        if type(test) is float and not test:
            self._before |= {key: old for key, old in changed.items() if key not in outer}
        else:
            self.variables |= changed
            self._iterate(first, condition, body, carried.setdefault(id(statement), []))
        self._carried = None if outermost else carried

    def _iterate(self, first: Value, condition: Tree, body: Tree, carried: list[Any]) -> None:
        """`carried` grows until it has every variable that a pass changes."""
        node, graph = self.arithmetic.node, self.arithmetic.graph
        while True:
            go, *states = (new_state(graph, POINTS) for _ in range(len(carried) + 1))
            starts = {key: self.variables.get(key, 0.0) for key in carried}
            self.variables |= dict(zip(carried, states, strict=True))
            changes, again = self._trial(self.arithmetic.truth(go), body, condition)
            fresh = [
                k for k, v in changes.items() if k not in starts and not same(v, self.variables[k])
            ]
            self.variables |= starts
            if not fresh:
                break
            carried += fresh
        # A lane that is in another branch may hold anything, and must not keep the others waiting.
        begun = [self.arithmetic.apply("and", first, self._path), *starts.values()]
        nexts = [again, *(changes.get(k, state) for k, state in zip(carried, states, strict=True))]
        ends = iterate([go, *states], [*map(node, begun)], [*map(node, nexts)])
        for key, end in zip(carried, ends[1:], strict=True):
            self._set(key, end)

    def _function(self, place: Place, name: str, *args: tuple[Tree, bool]) -> Value:
        result, formals, body = self.module.functions[name]
        if len(args) != len(formals):
            raise InputError(f"{name} takes {len(formals)} argument(s), not {len(args)}", *place)
        own = {}
        for (key, direction, is_integer), actual in zip(formals, args, strict=True):
            if direction != "input" and (
                type(actual[0]) is not tuple or actual[0][0] not in ("variable", "element")
            ):
                raise InputError(f"an {direction} argument of {name} must be a variable", *place)
            if direction != "output":
                own[key] = self.value(converted(actual, is_integer))
        outer = self.variables, self._before, self.place
        self.variables, self._before = own, {}
        self.execute(body)
        self.variables, self._before, self.place = outer
        for (key, direction, _), (tree, _) in zip(formals, args, strict=True):
            if direction != "input":
                self._set(self._key(tree), own.get(key, 0.0))
        if FAILED in own:
            so_far = self.variables.get(FAILED, 0.0)
            self._set(FAILED, self.arithmetic.apply("max", so_far, own[FAILED]))
        return own.get(result, 0.0)
