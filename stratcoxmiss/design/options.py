"""The options of a model that concern its input."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class InputOptions:
    """As documented for the model; `ordered` says that its link is an ordered one."""

    reference: Any = None
    tau: Any = None
    missing: str = "drop"
    unknown: Any = None
    weights: Any = None
    offset: Any = None
    id: Any = None
    labelling: Any = None
    competing: Any = None
    sampling: Any = None
    ordered: bool = False

    def __post_init__(self) -> None:
        if self.missing not in ("drop", "model", "raise"):
            raise ValueError(f"missing must be 'drop', 'model' or 'raise', not {self.missing!r}.")
