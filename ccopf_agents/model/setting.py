"""A public setting is declared once, for code and for files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Setting:
    meaning: str
    default: Any
    section: str | None
    """In a file, the field `risk_state` of the section `risk` is `risk: {state: ...}`."""
    since: int | Mapping[Any, int]
    """The version of the federation file that knows it, or that knows each of its later values.

    The key `...` stands for every value that is not listed.
    """
    bounds: Mapping[str, float]
    """By pydantic's names: ge, gt, le, lt."""

    def version_for(self, value: object) -> int:
        """The lowest version of the federation file that holds `value`."""
        if isinstance(self.since, Mapping):
            return self.since.get(value, self.since.get(..., 1))
        return 1 if value == self.default else self.since

    @property
    def newest_version(self) -> int:
        return max(self.since.values()) if isinstance(self.since, Mapping) else self.since

    def key(self, name: str) -> str:
        """As users know the field `name`, such as `risk.state`."""
        return name.replace(f"{self.section}_", f"{self.section}.", 1) if self.section else name


def setting(
    default: Any,
    meaning: str,
    *,
    section: str | None = None,
    since: int | Mapping[Any, int] = 1,
    **bounds: float,
) -> Any:
    """Declares a field of `Federation`. Its annotation says which values a file may give."""
    declared = Setting(meaning, default, section, since, bounds)
    return field(default=default, metadata={"setting": declared})
