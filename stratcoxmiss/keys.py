"""The keys under which a saved fit holds an object's fields."""

from collections.abc import Mapping
from typing import Any


class Keys:
    """Keys named as their fields are, and ``field="key"`` for the rest. A key never changes."""

    def __init__(self, same: str, **renamed: str) -> None:
        self._key_of = {name: name for name in same.split()} | renamed

    def record(self, owner: Any) -> dict[str, Any]:
        return {key: getattr(owner, name) for name, key in self._key_of.items()}

    def fields(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """A key that an older format lacks leaves its field at the default."""
        return {name: record[key] for name, key in self._key_of.items() if key in record}
