"""How a name in someone else's code is declared, and checked before it is used."""

from __future__ import annotations

import inspect
from typing import Any, ClassVar, overload

from ..contract import FeatureName


class MissingName(Exception):
    """The installed library lacks a declared name. Its one argument is the dotted name."""


class Name:
    """An attribute of the upstream class. A view reads and writes it under a public name."""

    def __init__(self, attribute: str, *, is_optional: bool = False) -> None:
        self.attribute = attribute
        self.is_optional = is_optional

    def __set_name__(self, view: type[View], _name: str) -> None:
        self.view = view

    @overload
    def __get__(self, view: None, _owner: type) -> Name: ...
    @overload
    def __get__(self, view: View, _owner: type) -> Any: ...
    def __get__(self, view: View | None, _owner: type) -> Any:
        return self if view is None else getattr(view.target, self.attribute)

    def __set__(self, view: View, value: Any) -> None:
        setattr(view.target, self.attribute, value)


class Patch(Name):
    """A function that Feature.patch() may wrap. `purpose` goes into the manual."""

    def __init__(self, attribute: str, purpose: str) -> None:
        super().__init__(attribute)
        self.purpose = purpose


class View:
    """The names that one feature needs of one upstream class or module."""

    __slots__ = ("target",)
    path: ClassVar[str]
    feature: ClassVar[FeatureName]

    def __init_subclass__(cls, of: str, feature: FeatureName) -> None:
        """`of` is "module" or "module:Class"."""
        cls.path, cls.feature = of, feature

    def __init__(self, target: Any) -> None:
        self.target = target

    @classmethod
    def names(cls) -> list[Name]:
        return [each for each in vars(cls).values() if isinstance(each, Name)]

    @classmethod
    def check(cls) -> None:
        module, _, class_name = cls.path.partition(":")
        dotted = cls.path.replace(":", ".")
        try:
            owner: Any = __import__(module, fromlist=["__name__"])
            owner = getattr(owner, class_name) if class_name else owner
        except (ImportError, AttributeError) as error:
            raise MissingName(dotted) from error
        for name in cls.names():
            if not (name.is_optional or _has(owner, name.attribute)):
                raise MissingName(f"{dotted}.{name.attribute}")


def _has(owner: Any, attribute: str) -> bool:
    """There is no instance yet, so an instance's attribute is looked for in the class's methods."""
    members = (each for base in getattr(owner, "__mro__", ()) for each in vars(base).values())
    methods = (inspect.unwrap(each) for each in members if inspect.isfunction(each))
    return hasattr(owner, attribute) or any(attribute in m.__code__.co_names for m in methods)
