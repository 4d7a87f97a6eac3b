"""Cut a formula into tokens, in one pass, so that brackets and quotes hide what they hold."""

import re
from collections.abc import Container
from dataclasses import dataclass, field

from stratcoxmiss.design.limits import MAX_BRACKET_DEPTH, MAX_FORMULA_LENGTH
from stratcoxmiss.exceptions import FormulaError

QUOTED = r""" "(?:[^"\\]|\\.)*+" | '(?:[^'\\]|\\.)*+' | `[^`]*+` """
_TOKEN = re.compile(rf"{QUOTED} | [\w.]++ | \*\* | %in% | [=!<>]= | \S", re.VERBOSE | re.DOTALL)
_CLOSER = {"(": ")", "[": "]", "{": "}"}


@dataclass
class Token:
    """A word, an operator, quoted text, or an opening bracket with all that it encloses."""

    text: str
    start: int
    end: int
    inside: list["Token"] = field(default_factory=list)


@dataclass(frozen=True)
class Span:
    """Consecutive tokens of a formula. `start` gives even an empty span a place."""

    formula: str
    tokens: list[Token]
    start: int

    @property
    def text(self) -> str:
        return self.formula[self.tokens[0].start : self.tokens[-1].end] if self.tokens else ""

    def split(self, separators: Container[str]) -> tuple[list["Span"], list[Token]]:
        """Return the pieces between the separators outside brackets, and those separators."""
        pieces, found = [Span(self.formula, [], self.start)], []
        for token in self.tokens:
            if token.text in separators:
                found.append(token)
                pieces.append(Span(self.formula, [], token.end))
            else:
                pieces[-1].tokens.append(token)
        return pieces, found

    def enclosed(self, *opening: str) -> "Span | None":
        """Return what the brackets hold if the span is just, say, `"strata", "("` or `"("`."""
        if len(self.tokens) != len(opening) or tuple(t.text for t in self.tokens) != opening:
            return None
        return Span(self.formula, self.tokens[-1].inside, self.tokens[-1].start + 1)

    def error(self, problem: str, at: Token | None = None) -> FormulaError:
        place = at or (self.tokens[0] if self.tokens else self)
        return _error_at(self.formula, place.start, problem)


def tokenise(formula: str) -> Span:
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula must be text such as 'Surv(time, event) ~ x | strata(S)', not a "
            f"{type(formula).__name__}."
        )
    if len(formula) > MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"The formula has {len(formula):,} characters, and the limit is "
            f"{MAX_FORMULA_LENGTH:,}. Use shorter names, or pass arrays to StratifiedCox()."
        )
    unclosed = [Token("", 0, 0)]
    for match in _TOKEN.finditer(formula):
        token = Token(match.group(), *match.span())
        if token.text in ("'", '"', "`"):
            raise _error_at(formula, token.start, f"This {token.text} is never closed.")
        if token.text in _CLOSER.values():
            if _CLOSER.get(unclosed[-1].text) != token.text:
                raise _error_at(formula, token.start, f"This {token.text} matches no bracket.")
            unclosed.pop().end = token.end
            continue
        unclosed[-1].inside.append(token)
        if token.text in _CLOSER:
            if len(unclosed) > MAX_BRACKET_DEPTH:
                problem = f"Brackets are nested beyond the limit of {MAX_BRACKET_DEPTH} levels."
                raise _error_at(formula, token.start, problem)
            unclosed.append(token)
    if len(unclosed) > 1:
        raise _error_at(formula, unclosed[-1].start, f"This {unclosed[-1].text} is never closed.")
    return Span(formula, unclosed[0].inside, 0)


def _error_at(formula: str, position: int, problem: str) -> FormulaError:
    first = max(position - 60, 0)
    excerpt = re.sub(r"\s", " ", formula[first : position + 30])
    return FormulaError(f"{problem}\n    {excerpt}\n    {' ' * (position - first)}^")
