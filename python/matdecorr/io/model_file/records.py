"""A record: how objects of one class are written under a stable tag, and built again."""

from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass
from typing import Any


@dataclass(frozen=True)
class Record:
    """`fields` maps each name in the file to the attribute that holds it today."""

    tag: str
    kind: Any  # a class; or a function, if the record only occurs on the way from an older format
    fields: Mapping[str, str]

    def values_of(self, item: object) -> dict[str, Any]:
        """By their names in the file. An estimator lacks its fitted attributes until its fit."""
        return {
            name: getattr(item, attribute)
            for name, attribute in self.fields.items()
            if is_dataclass(item) or hasattr(item, attribute)
        }

    def build(self, values: Mapping[str, Any]) -> Any:
        """Undo `values_of`. A field that the file lacks takes its default, if it has one."""
        attributes = {self.fields[name]: value for name, value in values.items()}
        if not isinstance(self.kind, type) or hasattr(self.kind, "__dataclass_fields__"):
            return self.kind(**attributes)
        estimator = self.kind()
        for attribute, value in attributes.items():
            setattr(estimator, attribute, value)
        return estimator


def record(tag: str, kind: Any, names: str = "", /, **renamed: str) -> Record:
    """`names` are the fields whose attribute has the same name; `renamed` gives the others'."""
    return Record(tag, kind, {name: name for name in names.split()} | renamed)
