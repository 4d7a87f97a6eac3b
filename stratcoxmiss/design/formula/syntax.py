"""Read the Python expressions within a formula, without evaluating them."""

import ast
import keyword
import re
from dataclasses import dataclass, field

from stratcoxmiss.design.formula.tokens import QUOTED, Span
from stratcoxmiss.design.wording import as_typed, shorten

_QUOTED = re.compile(QUOTED, re.VERBOSE | re.DOTALL)
_DOTTED_NAME = re.compile(r"[^\W\d][\w.]*")


@dataclass(frozen=True)
class Code:
    """An expression: its `name` in output, and Python `source` in which `Q()` quotes columns."""

    name: str = field(compare=False)
    source: str

    @classmethod
    def of_column(cls, column: str, name: str | None = None) -> "Code":
        return cls(column if name is None else name, f"Q({column!r})")

    @classmethod
    def of_name(cls, column: str) -> "Code":
        """Return the code that naming this column in a formula gives."""
        return cls(column, column) if _is_plain(column) else cls.of_column(column)

    @property
    def typed(self) -> str:
        """The code as a formula must spell it."""
        return as_typed(self.name) if self.source == f"Q({self.name!r})" else self.name

    def unwrapped(self) -> "Code":
        """Return the expression within any `C()` or `I()`, which change no value."""
        match ast.parse(self.source, mode="eval").body:
            case ast.Call(ast.Name("C" | "I"), [inner], []):
                return Code(ast.unparse(inner), ast.unparse(inner)).unwrapped()
        return self


def read_code(span: Span) -> Code:
    text = span.text
    if not text:
        raise span.error("A column name or an expression is missing here.")
    if _is_plain(text):
        return Code(text, text)
    if _DOTTED_NAME.fullmatch(text) and text not in ("True", "False"):
        # Python would read ph.ecog as an attribute, and class as a keyword.
        return Code.of_column(text)
    if len(span.tokens) == 1 and text[0] == "`":
        return Code.of_name(text[1:-1])
    if (braced := span.enclosed("{")) is not None:
        text = braced.text
    if span.tokens[0].text == "as.factor":
        raise span.error("as.factor() is R. Write C(x).")

    backticked: dict[str, str] = {}

    def quote(match: re.Match[str]) -> str:
        if match.group()[0] != "`":
            # Python warns of an unknown escape, and will one day refuse it.
            return re.sub(r"\\(.)", _keep_unknown_escape, match.group())
        call = Code.of_column(match.group()[1:-1]).source
        backticked[call] = match.group()
        return f" {call} "

    try:
        tree = ast.parse(f"({_QUOTED.sub(quote, text)})", mode="eval")
        source = ast.unparse(tree)
    except (SyntaxError, ValueError):
        raise span.error(
            f"Cannot read {shorten(text)}. Join terms with +, write expressions in Python, and put "
            "backticks round a name with spaces or signs, as in `blood pressure`."
        ) from None
    except (RecursionError, MemoryError):
        raise span.error("This expression is too long. Compute it as a column first.") from None
    _refuse_r_operators(tree, span)
    name = re.sub(
        rf"Q\((?:{QUOTED})\)", lambda m: backticked.get(m.group(), m.group()), source, flags=re.X
    )
    return Code(name, source)


def _is_plain(name: str) -> bool:
    return name.isidentifier() and name.isascii() and not keyword.iskeyword(name)


def _keep_unknown_escape(match: re.Match[str]) -> str:
    return match.group() if match.group(1) in "\\'\"abfnrtvxuUN0123" else "\\" + match.group()


def _refuse_r_operators(tree: ast.AST, span: Span) -> None:
    """Catch what is valid in both R and Python, with different meanings."""
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            raise span.error(
                f"^ is no power in Python. Write {shorten(span.text.replace('^', '**'))}."
            )
        if isinstance(node, ast.Compare) and any(
            isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
            for side in (node.left, *node.comparators)
        ):
            raise span.error(
                "In Python & and | bind before a comparison. Put each comparison in brackets, as "
                "in (a == 1) | (b == 2)."
            )
