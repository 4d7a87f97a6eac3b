"""Split `Surv(...) ~ hazard terms | strata(label) ~ stratum terms` into its parts."""

from dataclasses import dataclass, field

from stratcoxmiss.design.formula.algebra import TermList, expand, summands
from stratcoxmiss.design.formula.syntax import Code, read_code
from stratcoxmiss.design.formula.tokens import Span, tokenise
from stratcoxmiss.design.wording import shorten

_FORM = "Surv(time, event) ~ x1 + x2 | strata(S) ~ w1 + w2"


@dataclass(frozen=True, kw_only=True)
class Parts:
    """What plays which role in a model. `formula` is None for a model from arrays."""

    formula: str | None
    entry: Code | None
    time: Code
    event: Code
    hazard: TermList
    strata: TermList
    labels: list[Code]
    centres: list[Code] = field(default_factory=list)
    offset: Code | None = None


def split_formula(formula: str) -> Parts:
    """Return the parts, or raise `FormulaError`, in time linear in the formula's length."""
    outcome, hazard, label, predictors = _sections(tokenise(formula))
    *entry, time, event = _outcome(outcome)
    ordinary, centres, offset = _set_aside_specials(hazard)
    hazard_terms = TermList(expand(ordinary).terms)
    labels = [] if label is None else _label(label)
    if label is not None and (both := set(labels) & set(centres)):
        name = min(code.name for code in both)
        raise label.error(f"{name} is in strata() on both sides of the bar. Keep one of them.")
    return Parts(
        formula=formula,
        entry=entry[0] if entry else None,
        time=time,
        event=event,
        hazard=hazard_terms,
        strata=hazard_terms if predictors is None else expand(summands(predictors)),
        labels=labels,
        centres=centres,
        offset=offset,
    )


def with_centre_as_label(formula: str, centre: Code) -> str:
    """Rewrite a formula so that an always-known stratum becomes a partly observed one."""
    outcome, hazard, label, predictors = _sections(tokenise(formula))
    terms, moved = [], []
    for sign, piece in summands(hazard):
        if (arguments := _arguments(piece, "strata")) is None:
            terms.append(f"{sign} {piece.text}")
            continue
        moved += [a.text for a in arguments if read_code(a) == centre]
        if staying := [a.text for a in arguments if read_code(a) != centre]:
            terms.append(f"+ strata({', '.join(staying)})")
    labels = [] if label is None else [a.text for a in _arguments(label, "strata") or []]
    return (
        f"{outcome.text} ~ {' '.join(terms).removeprefix('+ ') or 1} "
        f"| strata({', '.join([*labels, moved[0]])})"
        + ("" if predictors is None else f" ~ {predictors.text}")
    )


def _sections(whole: Span) -> tuple[Span, Span, Span | None, Span | None]:
    pieces, marks = whole.split(("~", "|"))
    if not marks:
        raise whole.error(f"The formula has no ~. Its form is {_FORM}.")
    for mark, expected in zip(marks, ["~", "|", "~", None], strict=False):
        if mark.text != expected:
            raise whole.error(f"This {mark.text} is out of place. The form is {_FORM}.", mark)
    label, predictors = [*pieces[2:], None, None][:2]
    return pieces[0], pieces[1], label, predictors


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


def _label(span: Span) -> list[Code]:
    arguments = _arguments(span, "strata")
    if arguments is None:
        example = shorten(span.text) if len(span.tokens) == 1 else "S"
        raise span.error(
            f"The bar must be followed by one strata() term, as in | strata({example}). Write "
            "strata(a, b) for crossed labels, and strata(S) ~ w1 + w2 for what predicts a label."
        )
    return list(dict.fromkeys(map(read_code, arguments)))


def _set_aside_specials(hazard: Span) -> tuple[list[tuple[str, Span]], list[Code], Code | None]:
    """Separate the ordinary hazard terms, the always-known strata and the offset."""
    ordinary = []
    centres: list[Code] = []
    offsets: list[Code] = []
    for sign, piece in summands(hazard):
        if sign == "+" and (arguments := _arguments(piece, "strata")):
            centres += map(read_code, arguments)
        elif sign == "+" and (arguments := _arguments(piece, "offset")):
            offsets += map(read_code, arguments)
            if len(offsets) > 1:
                raise piece.error("There can be one offset. Add them up, as in offset(a + b).")
        else:
            ordinary.append((sign, piece))
    return ordinary, list(dict.fromkeys(centres)), offsets[0] if offsets else None
