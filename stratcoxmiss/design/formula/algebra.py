"""Expand `a * (b + c) - a:c` into terms.

The rules are those that formulaic and patsy share. They are applied here because the engines
can neither stop an expansion that is too large nor tell that `x^2` was meant as a square.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain

from stratcoxmiss.design.formula.syntax import Code, read_code
from stratcoxmiss.design.formula.tokens import Span, tokenise
from stratcoxmiss.design.limits import MAX_COLUMNS, MAX_EXPANSION_STEPS, MAX_INTERACTION_ORDER
from stratcoxmiss.design.wording import shorten

Term = tuple[Code, ...]
# Keyed by the set of factors, since a:b is b:a.
_Terms = dict[frozenset[Code], Term]


@dataclass(frozen=True)
class TermList:
    """Main effects first, then interactions by their order; otherwise as written.

    `known_strata` are the variables of any `strata()` within a term, and `has_dot` says if `.` was
    met.
    """

    terms: list[Term]
    intercept: bool = True
    known_strata: list[Code] = field(default_factory=list)
    has_dot: bool = False


def summands(span: Span) -> list[tuple[str, Span]]:
    """Cut a sum into its pieces, each with its sign."""
    pieces, signs = span.split(("+", "-"))
    signed = list(zip(["+", *(sign.text for sign in signs)], pieces, strict=True))
    return signed[1:] if signs and not pieces[0].tokens else signed


def expand(
    signed: list[tuple[str, Span]], dot: dict[Code, bool] | None = None, *, stratified: bool = False
) -> TermList:
    """Expand a sum, which may hold `strata()` if `stratified`; `dot` marks the columns of `.`."""
    intercept = True
    others = []
    for sign, piece in signed:
        if piece.text in ("0", "1"):
            intercept = (piece.text == "1") == (sign == "+")
        else:
            others.append((sign, piece))
    expansion = _Expansion(dot, stratified)
    terms, known_strata = expansion.sum(others), expansion.known_strata
    # Of x * strata(g), the baselines take the place of the main effect.
    kept = [term for key, term in terms.items() if not key <= known_strata.keys()]
    return TermList(
        sorted(kept, key=len), intercept, list(known_strata.values()), expansion.has_dot
    )


class _Expansion:
    """One method per level of precedence, and a count of the work done."""

    def __init__(self, dot: dict[Code, bool] | None, stratified: bool) -> None:
        self.dot, self.stratified = dot or {}, stratified
        self.has_dot = False
        self.known_strata: dict[Code, Code] = {}  # The variable of strata(), by its factor.
        self.n_steps = 0

    def sum(self, signed: list[tuple[str, Span]]) -> _Terms:
        total: _Terms = {}
        for sign, piece in signed:
            terms = self.product(piece)
            if sign == "+":
                self.add(total, terms.values(), piece)
            elif not [total.pop(key) for key in terms if key in total] and not self.left_out(terms):
                raise piece.error(
                    f"{shorten(piece.text)} is not among the terms before it, so it cannot be "
                    "removed. For a difference, write I(a - b)."
                )
        return total

    def left_out(self, terms: _Terms) -> bool:
        """Whether the dot has already left these out, as it does the id in `. - id`."""
        return self.has_dot and any(self.dot.get(code) is False for code in chain(*terms))

    def product(self, span: Span) -> _Terms:
        pieces, operators = span.split(("*", "/", "%in%"))
        left = self.interaction(pieces[0])
        for operator, piece in zip(operators, pieces[1:], strict=True):
            right = self.interaction(piece)
            if operator.text == "%in%":
                left, right = right, left
            if operator.text == "*":
                added = [*right.values(), *self.cross(left.values(), right, piece).values()]
            else:
                outer = tuple(dict.fromkeys(chain(*left.values())))
                added = list(self.cross([outer], right, piece).values())
                self.spend(sum(map(len, left.values())), piece)
            self.add(left, added, piece)
        return left

    def interaction(self, span: Span) -> _Terms:
        pieces, _ = span.split((":",))
        terms = self.power(pieces[0])
        for piece in pieces[1:]:
            terms = self.cross(terms.values(), self.power(piece), piece)
        return terms

    def power(self, span: Span) -> _Terms:
        pieces, operators = span.split(("**", "^"))
        terms = base = self.factor(pieces[0])
        if not operators:
            return base
        exponent = pieces[1].text
        if len(base) == 1:
            raise span.error(
                f"In a formula {operators[0].text} crosses terms, so this is no power. Write "
                f"I({shorten(pieces[0].text)} ** {shorten(exponent) or 2}).",
                operators[0],
            )
        if len(operators) > 1 or exponent not in map(str, range(1, 100)):
            raise pieces[1].error("Give the order as one whole number, as in (a + b + c)**2.")
        for _ in range(min(int(exponent), len(base)) - 1):
            terms = self.cross(terms.values(), base, span)
        return terms

    def factor(self, span: Span) -> _Terms:
        if (inner := span.enclosed("(")) is not None:
            return self.sum(summands(inner))
        if not span.tokens:
            raise span.error("A term is missing here. For no covariates, write 1.")
        if self.stratified and (inner := span.enclosed("strata", "(")) is not None:
            known_strata = {
                read_code(tokenise(f"C({variable.text})")): code
                for variable in inner.split((",",))[0]
                if (code := read_code(variable))
            }
            self.known_strata |= known_strata
            return {frozenset(known_strata): tuple(known_strata)}
        if span.enclosed("strata", "(") is not None:
            raise span.error("strata() belongs among the hazard terms. Here, write C().")
        if span.enclosed("offset", "(") is not None:
            raise span.error("offset() must be added to the hazard terms on its own.")
        if bars := span.split(("|", "~"))[1]:
            raise span.error(
                f"{bars[0].text} cannot stand inside brackets, and there are no random effects. "
                "For clusters use fit(cov_type='robust', groups=...); for logic, I(a | b).",
                bars[0],
            )
        if span.text == ".":
            if not any(self.dot.values()):
                raise span.error("The dot stands for no column here. List the terms, or write 1.")
            self.has_dot = True
            terms: _Terms = {}
            self.add(terms, ((code,) for code, taken in self.dot.items() if taken), span)
            return terms
        if span.text.replace(".", "", 1).isdecimal():
            raise span.error("A number is not a term. Put arithmetic inside I(), as in I(x / 10).")
        code = read_code(span)
        return {frozenset([code]): (code,)}

    def cross(self, left: Iterable[Term], right: _Terms, span: Span) -> _Terms:
        crossed: _Terms = {}
        for first in left:
            self.add(crossed, (tuple(dict.fromkeys(first + b)) for b in right.values()), span)
        return crossed

    def add(self, total: _Terms, terms: Iterable[Term], span: Span) -> None:
        for term in terms:
            self.spend(len(term), span)
            total.setdefault(frozenset(term), term)
            if len(term) > MAX_INTERACTION_ORDER:
                raise span.error(
                    f"An interaction exceeds the limit of {MAX_INTERACTION_ORDER} variables."
                )

        if len(total) > MAX_COLUMNS:
            raise span.error(f"The terms exceed the limit of {MAX_COLUMNS:,} design columns.")

    def spend(self, n_steps: int, span: Span) -> None:
        self.n_steps += n_steps
        if self.n_steps > MAX_EXPANSION_STEPS:
            raise span.error(
                f"Expanding the terms exceeds the limit of {MAX_EXPANSION_STEPS:,} steps. Write "
                "out the interactions that you need."
            )
