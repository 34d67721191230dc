"""Walking back through things that are made from earlier ones, such as the waves of a panel.

Each is visited once, however many paths lead to it, and nothing here recurses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, Protocol, TypeVar

Node = TypeVar("Node")
Fact = TypeVar("Fact")


class Derived(Protocol):
    @property
    def before(self) -> Sequence[Any]:
        """What it is made from."""


def oldest_first(last: Iterable[Node], before: Callable[[Node], Sequence[Node]]) -> list[Node]:
    """Some nodes and all that they come from, each after those that are ``before`` it."""
    ordered: dict[Node, None] = {}
    opened: set[Node] = set()
    waiting = list(last)[::-1]
    while waiting:
        node = waiting[-1]
        if node in opened:
            ordered[waiting.pop()] = None
        else:
            opened.add(node)
            waiting += [earlier for earlier in reversed(before(node)) if earlier not in opened]
    return list(ordered)


class inherited(Generic[Fact]):
    """A cached property that reads the same property of whatever is ``before``.

    It is worked out from the oldest on, so a long chain needs no deep recursion.
    """

    def __init__(self, compute: Callable[[Any], Fact]) -> None:
        self._compute, self._name = compute, compute.__name__
        self.__doc__ = compute.__doc__

    def __get__(self, last: Derived | None, owner: type) -> Fact:
        if last is None:
            return self  # type: ignore[return-value]
        for node in oldest_first([last], self._lacking):
            vars(node)[self._name] = self._compute(node)
        return vars(last)[self._name]

    def _lacking(self, node: Derived) -> list[Derived]:
        return [earlier for earlier in node.before if self._name not in vars(earlier)]
