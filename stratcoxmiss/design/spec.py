"""What a fit remembers of its design: names, levels, and how to code new rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from stratcoxmiss.arguments import check_choice
from stratcoxmiss.data import Bools, Floats, Ints, Rows
from stratcoxmiss.design.roles.labels import read_label
from stratcoxmiss.design.roles.strata import Strata, recoded
from stratcoxmiss.design.tables.arrays import new_table
from stratcoxmiss.design.tables.columns import Column, Level
from stratcoxmiss.design.tables.levels import match
from stratcoxmiss.design.tables.table import (
    Table,
    as_table,
    is_scalar,
    name_of,
    private_key,
    role_of,
)
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.terms.fitted import FittedTerms
from stratcoxmiss.design.terms.modelled import Cause, Modelled
from stratcoxmiss.design.wording import listing, show, suggest
from stratcoxmiss.exceptions import DataError, DataWarning
from stratcoxmiss.keys import Keys
from stratcoxmiss.warn import warn

OFFSET_KEY = private_key("offset", "offset")
_KEYS = Keys(
    "formula time_name event_name tau reference ordered unknown array_layout one_baseline "
    "labelling labelling_names time_in_days few_values mixed_status"
)
_EXPRESSION_KEYS = Keys("offset entry time event weights id")


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignSpec:
    """The design without its rows.

    Attributes
    ----------
    reference : int
        The position in `levels` of the stratum whose coefficients are zero.
    ordered : bool
        Whether the link is ordered, so that thresholds replace the stratum model's constant.
    unknown : list
        Label values that mean "not observed".
    one_baseline : bool
        Whether all labels share a baseline, as ``| S`` asks.
    array_layout : dict or None
        For a model from arrays, the columns that each argument had.
    labelling, labelling_names
        The text of ``labelling=`` (None for a matrix) and the names of its columns, if given.
    time_in_days : bool or None
        Whether the times were durations and not plain numbers; None if that was not saved.
    few_values : dict or None
        The values of each hazard variable that is categorical or has just two.
    mixed_status : str or None
        The column that the event is read from, if the censored have several of its values.
    hazard, causes
        The terms of the event's hazard, and the competing causes with theirs.
    chain
        The modelled variables other than the label.
    offset, entry, time, event, weights, id : Expression or None
        How the fit read these; format 1 saved only the offset.
    """

    formula: str | None
    time_name: str
    event_name: str
    tau: float | None
    reference: int
    ordered: bool
    unknown: list[Level]
    hazard: FittedTerms
    strata: FittedTerms
    label: Strata | None
    known_stratum: Strata | None
    array_layout: dict[str, Any] | None
    offset: Expression | None = None
    one_baseline: bool = False
    labelling: str | None = None
    labelling_names: list[str] | None = None
    time_in_days: bool | None = None
    few_values: dict[str, list[Level]] | None = None
    mixed_status: str | None = None
    entry: Expression | None = None
    time: Expression | None = None
    event: Expression | None = None
    weights: Expression | None = None
    id: Expression | None = None
    chain: list[Modelled] = field(default_factory=list)
    causes: list[Cause] = field(default_factory=list)

    @property
    def label_name(self) -> str | None:
        return None if self.label is None else self.label.name

    @property
    def known_name(self) -> str | None:
        return None if self.known_stratum is None else self.known_stratum.name

    @cached_property
    def levels(self) -> list[Level]:
        return ["all"] if self.label is None else self.label.levels

    @cached_property
    def known_levels(self) -> list[Level] | None:
        return None if self.known_stratum is None else self.known_stratum.levels

    @property
    def hazards(self) -> list[FittedTerms]:
        return [self.hazard, *(cause.terms for cause in self.causes)]

    @property
    def all_terms(self) -> list[FittedTerms]:
        """Those of each hazard, of the stratum model and of each further bar."""
        return [*self.hazards, self.strata, *(each.terms for each in self.chain)]

    @property
    def cause_names(self) -> list[str]:
        return ["event", *(cause.name for cause in self.causes)]

    @property
    def cause_columns(self) -> list[slice]:
        """Where each cause's coefficients are, the event's first."""
        ends = np.cumsum([0, *(len(terms.names) for terms in self.hazards)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def cause_number(self, name: str) -> int:
        check_choice("cause", name, self.cause_names)
        return self.cause_names.index(name)

    @property
    def prefixed_hazards(self) -> dict[str, FittedTerms]:
        """Each cause's terms, by what its coefficients' names begin with."""
        return {"": self.hazard, **{f"{cause.name}:": cause.terms for cause in self.causes}}

    def of_cause(self, cause: int) -> "DesignSpec":
        """The design that this cause would have on its own."""
        return replace(self, hazard=self.hazards[cause], causes=[])

    def hazard_arrays(self, matrices: list[Floats]) -> dict[str, Any]:
        """`exog`, `loadings` and `column_cause` of `Rows`, from the matrix of each hazard."""
        if not self.causes:
            return {"exog": matrices[0], "loadings": self.hazard.loadings}
        widths, loadings = [matrix.shape[1] for matrix in matrices], None
        if any(terms.loadings is not None for terms in self.hazards):
            plain = [np.tile(np.eye(width), (len(self.levels), 1, 1)) for width in widths]
            each = [
                p if t.loadings is None else t.loadings
                for t, p in zip(self.hazards, plain, strict=True)
            ]
            loadings = np.array([block_diag(*of_label) for of_label in zip(*each, strict=True)])
        exog, cause = np.asfortranarray(np.hstack(matrices)), np.arange(len(widths)).repeat(widths)
        return {"exog": exog, "loadings": loadings, "column_cause": cause}

    @property
    def hazard_names(self) -> list[str]:
        """The event's coefficients, then each competing cause's."""
        return [start + name for start, own in self.prefixed_hazards.items() for name in own.names]

    @property
    def strata_names(self) -> list[str]:
        return self.strata.names

    @property
    def hazard_terms(self) -> dict[str, list[int]]:
        causes = zip(self.prefixed_hazards.items(), self.cause_columns, strict=True)
        return {
            start + name: [columns.start + j for j in own]
            for (start, terms), columns in causes
            for name, own in terms.terms.items()
        }

    @property
    def strata_terms(self) -> dict[str, list[int]]:
        return self.strata.terms

    def values_of(self, variable: str) -> list[Level] | None:
        """Return the levels of a factor, a binary variable or the label; None for any other."""
        for factor in (factor for terms in self.hazards for factor in terms.factors):
            if factor.levels is not None and factor.expression.variable == variable:
                return list(factor.levels)
        if self.label is not None:
            for part, levels in zip(self.label.parts, self.label.part_levels, strict=True):
                if variable in (part.name, part.variable):
                    return list(levels)
        return self.levels if variable == self.label_name else (self.few_values or {}).get(variable)

    def lost_on_saving(self) -> list[str]:
        """Name the caller's objects that prediction needs and that a saved file cannot hold."""
        strata = [part for each in (self.label, self.known_stratum) if each for part in each.parts]
        factors = [factor for terms in self.all_terms for factor in terms.factors]
        needed = [*(factor.expression for factor in factors), *strata, *filter(None, [self.offset])]
        return list(dict.fromkeys(name for each in needed for name in each.lost_on_saving()))

    def level_coding(self, term: str) -> tuple[list[Level], Floats]:
        """Return a categorical hazard term's levels, and the term's columns at each of them."""
        found = {
            start + block.term: (terms.factors[block.factors[0]].levels, block.contrasts[0])
            for start, terms in self.prefixed_hazards.items()
            for block in terms.blocks
            if len(block.factors) == 1 and block.contrasts[0] is not None
        }
        levels, matrix = found.get(term, (None, None))
        if levels is None or matrix is None:
            raise ValueError(
                f"{show(term)} is not a categorical main effect among the hazard terms. Those "
                f"are: {listing(list(found), most=30) or 'none'}."
            )
        return list(levels), matrix.copy()

    def table(self, new: Any) -> Table:
        """New rows in any form that the model takes, as a table."""
        if isinstance(new, Table):
            return new
        if self.array_layout is not None:
            return new_table(new, self.array_layout)
        return as_table(new.to_dict() if isinstance(new, pd.Series) else new)

    def encode(
        self,
        new: Any,
        *,
        hazard: bool = True,
        strata: bool = True,
        known_stratum: bool = True,
        offset: Any = None,
    ) -> tuple[Rows, pd.Index]:
        """Code new rows as those of the fit were, and return them with their index.

        `hazard` asks for `exog` and `offset`, `strata` for `allowed` and `exog_strata`, and
        `known_stratum` for the always-known stratum. Hazard terms that use the label bring
        `allowed` with them. A gap gives NaN, or the known stratum −1.
        """
        table = self.table(new)
        if offset is None and self.array_layout is not None and isinstance(new, Mapping):
            offset = new.get("offset")
        exog_strata = np.empty((len(table), 0), order="F")
        arrays: dict[str, Any] = {"exog": exog_strata}
        allowed = np.ones((len(table), len(self.levels)), dtype=bool)
        if hazard:
            require_columns(
                [key for terms in self.hazards for key in terms.columns], table, "the hazard terms"
            )
            arrays = self.hazard_arrays([terms.encode(table) for terms in self.hazards])
        if self.label is not None and (strata or arrays.get("loadings") is not None):
            allowed = self._allowed(self.label, table)
        if self.label is not None and strata:
            exog_strata = self._exog_strata(table, allowed, for_curves=hazard)
        rows = Rows(
            **arrays,
            exog_strata=exog_strata,
            allowed=allowed,
            known_stratum=self._known_strata(table) if known_stratum else None,
            offset=self._offsets(table, offset) if hazard else None,
        )
        return rows, table.index

    def _allowed(self, label: Strata, table: Table) -> Bools:
        columns = []
        for part, levels in zip(label.parts, label.part_levels, strict=True):
            if any(key in table for key in part.columns):
                require_columns(part.columns, table, f"the label {part.name}")
                column = read_label(part, table, self.unknown, learn=False)
            else:
                _warn_of_near_name(part.columns, table)
                nobody = np.ones(len(table), dtype=bool)
                column = Column(part.name, table.index, np.zeros(len(table)), nobody)
            codes = match(column, levels, ", or None for an unlabelled row")
            columns.append(recoded(column, codes, levels))
        return label.allowed(columns)

    def _exog_strata(self, table: Table, allowed: Bools, *, for_curves: bool) -> Floats:
        needed = self.strata.columns
        if not for_curves:
            require_columns(needed, table, "the stratum model")
        if not all(key in table for key in needed) and (allowed.sum(axis=1) == 1).all():
            return np.full((len(table), len(self.strata_names)), np.nan, order="F")
        require_columns(needed, table, f"the stratum model of rows without {self.label_name}")
        return self.strata.encode(table)

    def _known_strata(self, table: Table) -> Ints | None:
        if self.known_stratum is None:
            return None
        columns = []
        for part, levels in zip(
            self.known_stratum.parts, self.known_stratum.part_levels, strict=True
        ):
            require_columns(part.columns, table, f"strata({part.name})")
            column = part.column(table, learn=False)
            columns.append(recoded(column, match(column, levels), levels))
        return self.known_stratum.codes(columns)

    def _offsets(self, table: Table, given: Any) -> Floats | None:
        if self.offset is None:
            if given is not None:
                raise DataError("The model was fitted without an offset. Leave out offset=.")
            return None
        if isinstance(given, str):
            return table[given].finite_numbers().copy()
        if given is not None:
            table.add(OFFSET_KEY, np.full(len(table), given) if is_scalar(given) else given)
            return table[OFFSET_KEY].finite_numbers().copy()
        if self.offset.columns == [OFFSET_KEY]:
            if self.offset.name in table:
                return table[self.offset.name].finite_numbers().copy()
            raise DataError(
                "The model was fitted with an array of offsets, so new rows need theirs. Give them "
                f"a column named {self.offset.name!r}, or pass offset= to predict()."
            )
        require_columns(self.offset.columns, table, "the offset")
        return self.offset.column(table, learn=False).finite_numbers().copy()

    def to_record(self) -> dict[str, Any]:
        """Return plain values and arrays. Saved files hold them, so keys keep their meaning."""
        return {
            **_KEYS.record(self),
            "hazard": self.hazard.to_record(),
            "strata": self.strata.to_record(),
            "chain": [each.to_record() for each in self.chain],
            "causes": [each.to_record() for each in self.causes],
            "label": None if self.label is None else self.label.to_record(),
            "centre": None if self.known_stratum is None else self.known_stratum.to_record(),
            **{key: e.to_record() for key, e in _EXPRESSION_KEYS.record(self).items() if e},
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "DesignSpec":
        fields = _KEYS.fields(record)
        for name, kept in _EXPRESSION_KEYS.fields(record).items():
            fields[name] = kept and Expression.from_record(kept)
        return cls(
            **fields,
            hazard=FittedTerms.from_record(record["hazard"]),
            strata=FittedTerms.from_record(record["strata"]),
            chain=list(map(Modelled.from_record, record.get("chain", []))),
            causes=list(map(Cause.from_record, record.get("causes", []))),
            label=record["label"] and Strata.from_record(record["label"]),
            known_stratum=record["centre"] and Strata.from_record(record["centre"]),
        )


def require_columns(keys: list[str], table: Table, purpose: str) -> None:
    for key in keys:
        if key not in table:
            role, name = role_of(key), name_of(key)
            advice = (
                f"Pass a dict with the key {role!r}." if role else suggest(name, table.column_names)
            )
            raise DataError(f"The new data lack {show(name)}, needed for {purpose}. {advice}")


def _warn_of_near_name(keys: list[str], table: Table) -> None:
    """A label may be left out of new data, so a slip in its name would raise no error."""
    names = {name_of(key).casefold(): name_of(key) for key in keys}
    for column in table.column_names:
        if name := names.get(column.strip().casefold()):
            warn(
                f"The new data have {show(column)} but not the label {show(name)}, so every row is "
                "taken as unlabelled. Rename the column, or drop it.",
                DataWarning,
            )
