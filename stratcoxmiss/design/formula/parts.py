"""Split `Surv(...) ~ hazard terms | strata(label) ~ terms | normal(z) ~ terms` into its parts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stratcoxmiss.design.formula.algebra import TermList, expand, summands
from stratcoxmiss.design.formula.syntax import Code, read_code
from stratcoxmiss.design.formula.tokens import Span, tokenise
from stratcoxmiss.exceptions import FormulaError

_FORM = "Surv(time, event) ~ x1 + x2 | strata(S) ~ w1 + w2"
# What follows a bar, and what follows its tilde.
_Bar = tuple[Span, Span | None]


@dataclass(frozen=True)
class BarCode:
    """A bar other than the label's. `terms` is None if they are to follow the hazard terms."""

    code: Code
    is_number: bool
    terms: TermList | None = None

    @property
    def typed(self) -> str:
        return f"normal({self.code.typed})" if self.is_number else self.code.typed


@dataclass(frozen=True)
class CauseCode:
    """A competing cause. `terms` is None if it takes the event's."""

    name: str
    event: Code
    terms: TermList | None = None


@dataclass(frozen=True, kw_only=True)
class Parts:
    """What plays which role in a model.

    `formula` is None for a model from arrays, and `strata` if it is to follow the hazard terms.
    """

    formula: str | None
    entry: Code | None
    time: Code
    event: Code
    hazard: TermList
    strata: TermList | None
    labels: list[Code]
    known_strata: list[Code] = field(default_factory=list)
    offset: Code | None = None
    one_baseline: bool = False
    labelling: TermList | None = None
    labelling_offset: Code | None = None
    labelling_text: str | None = None
    chain: list[BarCode] = field(default_factory=list)
    causes: list[CauseCode] = field(default_factory=list)


def split_formula(
    formula: str,
    labelling: str | None = None,
    dot: dict[Code, bool] | None = None,
    competing: Any = None,
) -> Parts:
    """Return the parts, or raise `FormulaError`, in time linear in the formula's length.

    `dot` says of each column of the table whether `.` stands for it.
    """
    outcome, hazard, label, predictors, others = _sections(tokenise(formula))
    *entry, time, event = _outcome(outcome)
    ordinary, known_strata, offset = _set_aside_specials(hazard)
    hazard_terms = expand(ordinary, dot, stratified=True)
    known_strata = list(dict.fromkeys(known_strata + hazard_terms.known_strata))
    labels = [] if label is None else list(dict.fromkeys(map(read_code, _label(label))))
    if label is not None and (both := set(labels) & set(known_strata)):
        name = min(code.name for code in both)
        raise label.error(
            f"{name} is a stratum on both sides of the bar. Keep one of them; "
            f"for an effect that differs by the label, write x + x:C({name})."
        )
    selection, selection_offset = (None, None) if labelling is None else _labelling(labelling)
    return Parts(
        formula=formula,
        entry=entry[0] if entry else None,
        time=time,
        event=event,
        hazard=hazard_terms,
        strata=None if predictors is None else expand(summands(predictors), dot),
        labels=labels,
        known_strata=known_strata,
        offset=offset,
        one_baseline=label is not None and label.enclosed("strata", "(") is None,
        labelling=selection,
        labelling_offset=selection_offset,
        labelling_text=labelling,
        chain=[_bar(*each) for each in others],
        causes=_causes(competing, dot),
    )


def with_baselines(formula: str, *, shared: bool) -> str:
    """Rewrite a formula so that its labels share one baseline, or have one each."""
    outcome, hazard, label, predictors, others = _sections(tokenise(formula))
    assert label is not None
    names = ", ".join(part.text for part in _label(label))
    return f"{outcome.text} ~ {hazard.text} | {names if shared else f'strata({names})'}" + _rest(
        predictors, others
    )


def with_known_as_label(formula: str, known_stratum: Code) -> str | None:
    """Rewrite a formula so that an always-known stratum becomes a partly observed one.

    None if there is no such plain rewriting: with one baseline, or for `x * strata(g)`.
    """
    outcome, hazard, label, predictors, others = _sections(tokenise(formula))
    terms, moved = [], []
    for sign, piece in summands(hazard):
        if (arguments := _arguments(piece, "strata")) is None:
            terms.append(f"{sign} {piece.text}")
            continue
        moved += [a.text for a in arguments if read_code(a) == known_stratum]
        if staying := [a.text for a in arguments if read_code(a) != known_stratum]:
            terms.append(f"+ strata({', '.join(staying)})")
    labels = [] if label is None else [part.text for part in _label(label)]
    if not moved or (label is not None and label.enclosed("strata", "(") is None):
        return None
    return (
        f"{outcome.text} ~ {' '.join(terms).removeprefix('+ ') or 1} "
        f"| strata({', '.join([*labels, moved[0]])})" + _rest(predictors, others)
    )


def _rest(predictors: Span | None, others: list[_Bar]) -> str:
    """Write out what follows the label."""
    text = "" if predictors is None else f" ~ {predictors.text}"
    return text + "".join(f" | {variable.text}{_rest(terms, [])}" for variable, terms in others)


def _sections(whole: Span) -> tuple[Span, Span, Span | None, Span | None, list[_Bar]]:
    """The outcome, the hazard terms, the label and its terms, and the other bars."""
    pieces, marks = whole.split(("~", "|"))
    if not marks:
        raise whole.error(f"The formula has no ~. Its form is {_FORM}.")
    bars: list[_Bar] = []
    for before, mark, piece in zip([None, *marks], marks, pieces[1:], strict=False):
        if mark.text == ("|" if before is None else before.text if before.text == "~" else None):
            raise whole.error(f"This {mark.text} is out of place. The form is {_FORM}.", mark)
        if mark.text == "|":
            bars.append((piece, None))
        elif bars:
            bars[-1] = bars[-1][0], piece
    has_label = bars and bars[0][0].enclosed("normal", "(") is None
    label, predictors = bars.pop(0) if has_label else (None, None)
    return pieces[0], pieces[1], label, predictors, bars


def _bar(variable: Span, terms: Span | None) -> BarCode:
    if variable.enclosed("strata", "(") is not None:
        raise variable.error(
            "Only the first bar may have strata(). Move it there, or leave out strata()."
        )
    arguments = _arguments(variable, "normal")
    if len(arguments or _label(variable)) != 1:
        raise variable.error(
            "Each further bar models one variable. Write a | b, or normal(a) | normal(b)."
        )
    code = read_code(arguments[0] if arguments else variable)
    return BarCode(code, bool(arguments), None if terms is None else expand(summands(terms)))


def _causes(competing: Any, dot: dict[Code, bool] | None) -> list[CauseCode]:
    given = {"competing": competing} if isinstance(competing, str) else competing
    if given is None:
        return []
    if not (
        isinstance(given, Mapping)
        and all(isinstance(text, str) and text.strip() for item in given.items() for text in item)
        and not {"event", "any"} & set(given)
    ):
        raise FormulaError(
            "competing must give each other cause a name, other than 'event' and 'any', and a "
            f"condition, as in competing={{'transplant': 'status == 1'}}; got {competing!r:.80}."
        )
    causes = []
    for name, text in given.items():
        (event, *terms), marks = tokenise(text).split(("~",))
        if len(terms) > 1:
            raise event.error("A cause has a condition, and perhaps one ~ and its terms.", marks[1])
        ordinary, known_strata, offset = _set_aside_specials(terms[0]) if terms else ([], [], None)
        if known_strata or offset:
            raise terms[0].error(
                "All causes share the formula's strata() and offset(). Put it there."
            )
        causes.append(CauseCode(name, read_code(event), expand(ordinary, dot) if terms else None))
    return causes


def _arguments(span: Span, function: str) -> list[Span] | None:
    """Return the arguments if the span is just a call of `function`."""
    inner = span.enclosed(function, "(")
    if inner is None:
        return None
    if equals := inner.split(("=",))[1]:
        raise span.error(
            f"{function}() takes its arguments by position. To compare, write ==.", equals[0]
        )
    return inner.split((",",))[0]


def _outcome(span: Span) -> list[Code]:
    arguments = _arguments(span, "Surv")
    if arguments is None or len(arguments) not in (2, 3):
        raise span.error(
            "The formula must start with Surv(time, event) or Surv(entry, time, event). If nobody "
            "is censored, write Surv(time, 1)."
        )
    return [read_code(argument) for argument in arguments]


def _label(span: Span) -> list[Span]:
    """Return the parts of `strata(a, b)`, or of a plain `a, b`."""
    if arguments := _arguments(span, "strata"):
        return arguments
    plain = span.enclosed("(") or span
    if not plain.tokens or plain.split(("+", "-", "*", ":", "/", "strata"))[1]:
        raise span.error(
            "The bar must be followed by the label: strata(S) for a baseline in each stratum, or S "
            "for one baseline. Write strata(a, b) or a, b for crossed labels, and S ~ w1 + w2 for "
            "what predicts a label."
        )
    return plain.split((",",))[0]


def _labelling(text: str) -> tuple[TermList, Code | None]:
    if not isinstance(text, str):
        raise FormulaError(
            "With a formula, labelling must be text, as in labelling='event + C(site)', not a "
            f"{type(text).__name__}."
        )
    whole = tokenise(text.strip().removeprefix("~"))
    if marks := whole.split(("~", "|"))[1]:
        raise whole.error("labelling takes terms alone, as in 'event + C(site)'.", marks[0])
    ordinary, known_strata, offset = _set_aside_specials(whole)
    if known_strata:
        raise whole.error(f"labelling has no baselines. Write C({known_strata[0].name}).")
    return TermList(expand(ordinary).terms), offset


def _set_aside_specials(hazard: Span) -> tuple[list[tuple[str, Span]], list[Code], Code | None]:
    """Separate the ordinary hazard terms, the always-known strata and the offset."""
    ordinary = []
    known_strata: list[Code] = []
    offsets: list[Code] = []
    for sign, piece in summands(hazard):
        if sign == "+" and (arguments := _arguments(piece, "strata")):
            known_strata += map(read_code, arguments)
        elif sign == "+" and (arguments := _arguments(piece, "offset")):
            offsets += map(read_code, arguments)
            if len(offsets) > 1:
                raise piece.error("There can be one offset. Add them up, as in offset(a + b).")
        else:
            ordinary.append((sign, piece))
    return ordinary, list(dict.fromkeys(known_strata)), offsets[0] if offsets else None
