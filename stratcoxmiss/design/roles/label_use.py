"""Where a model's terms use its label, and whether they may."""

from dataclasses import replace

from stratcoxmiss.design.formula.parts import Parts, with_baselines
from stratcoxmiss.design.formula.syntax import Code
from stratcoxmiss.design.roles.labels import read_label
from stratcoxmiss.design.roles.strata import Strata
from stratcoxmiss.design.tables.columns import Level
from stratcoxmiss.design.tables.levels import among
from stratcoxmiss.design.tables.table import name_of, private_key
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.terms.label_values import LabelValues
from stratcoxmiss.design.terms.scope import Scope
from stratcoxmiss.design.terms.unfitted import UnfittedTerms
from stratcoxmiss.exceptions import DataError, DataWarning, FormulaError
from stratcoxmiss.warn import warn


class LabelUse:
    """Terms bound in `scope` read each part of the label as the column that `keys` names.

    That is the part's own column or, for an expression, one that stands in for it.
    """

    def __init__(self, parts: Parts, scope: Scope, unknown: list[Level] | None) -> None:
        self._parts, self._plain_scope, self._unknown = parts, scope, unknown or []
        self.keys, aliases = [], {}
        for code in map(Code.unwrapped, parts.labels):
            if (bound := scope.bind(code)).source is not None:
                aliases[code.source] = private_key("label", code.name)
            self.keys.append(aliases.get(code.source) or bound.columns[0])
        self.scope = replace(scope, aliases=aliases)

    def is_in(self, expression: Expression) -> bool:
        return any(key in self.keys for key in expression.columns)

    def values(self, hazard: list[Expression], label: Strata | None) -> LabelValues:
        """Return what the hazard terms are to see of the label in each stratum."""
        found, scope = {}, self._plain_scope
        for k, (key, code) in enumerate(zip(self.keys, self._parts.labels, strict=True)):
            if label and (users := [each for each in hazard if key in each.columns]):
                found[key] = LabelValues.describe(
                    read_label(scope.bind(code), scope.table, self._unknown, learn=True),
                    [label.part_levels[k][level] for level in label.combinations[:, k]],
                    self._unknown,
                    as_text=any(each.has_text for each in users),
                )
        return LabelValues(found)

    def check(
        self,
        labels: list[Expression],
        hazard: list[Expression],
        strata: UnfittedTerms,
        offset: Expression | None,
    ) -> None:
        """Refuse what would drop every unlabelled row as incomplete, or ignore that it is one."""
        table = self.scope.table
        partly_known = {
            key: label
            for label in labels
            for key in label.columns
            if len(label.columns) == 1
            and (
                table[key].gaps.any() or (self._unknown and among(table[key], self._unknown).any())
            )
        }
        elsewhere = [("the stratum model", each) for each in strata.expressions]
        for place, expression in elsewhere + ([("the offset", offset)] if offset else []):
            for key in expression.columns:
                if key in partly_known or key not in table:
                    raise DataError(
                        f"{name_of(key)} is the partly observed label, so it cannot also be in "
                        f"{place}, as it is in {expression.name}. Only the hazard terms may use it."
                    )
        for expression in hazard:
            for key in expression.columns:
                if key in self.keys and key in expression.gaps_handled:
                    raise FormulaError(
                        f"{expression.name} looks for gaps in the label, but a hazard term sees "
                        f"each label that a subject may have, and never a gap. Use {name_of(key)}."
                    )
                if key in partly_known and key not in self.keys:
                    raise DataError(
                        f"{expression.name} needs {key}, which is partly observed, but the label "
                        f"is only {partly_known[key].name}. Use that very expression in the term, "
                        f"or make {key} itself the label."
                    )
        if self._parts.one_baseline and not any(map(self.is_in, hazard)):
            warn(
                "The labels share one baseline and no hazard term uses them, so they have no "
                f"effect on the hazard. Add C({labels[0].typed}) to the hazard terms or, for a "
                "baseline in each stratum, write\n    "
                + with_baselines(self._parts.formula or "", shared=False),
                DataWarning,
            )
