"""Decide what each name in an expression stands for: a column, the caller's, or the engine's."""

import ast
import builtins
import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stratcoxmiss.design.formula.syntax import Code
from stratcoxmiss.design.tables.table import Table, is_scalar
from stratcoxmiss.design.terms import engines
from stratcoxmiss.design.terms.expression import Expression
from stratcoxmiss.design.wording import shorten, show, suggest
from stratcoxmiss.exceptions import FormulaError

_ABSENT = object()
_GAP_TESTS = frozenset({"isna", "isnull", "notna", "notnull", "isnan"})
_GAP_HANDLERS = _GAP_TESTS | {"fillna", "combine_first", "nan_to_num", "fmin", "fmax"}
_GAP_BRIDGES = frozenset({"ffill", "bfill", "interpolate"})
_COMPARISONS = frozenset({"isin", "between", "eq", "ne", "lt", "le", "gt", "ge"})
_SPLINE = "Write bs({0}, df=4), or cr({0}, df=4, constraints='center') for a natural spline."
_CLUSTER = "Remove the term, and use fit(cov_type='robust', groups={1!r})."
_R_HABITS = {
    "factor": "Write C({0}).",
    "ordered": "Write C({0}, Poly).",
    "relevel": "Write C({0}, Treatment(level)).",
    "cluster": _CLUSTER,
    "frailty": "There are no random effects. " + _CLUSTER,
    "tt": "Cut follow-up into rows, compute the term on each, and use Surv(entry, time, event) "
    "with id=.",
    "ns": _SPLINE,
    "rcs": _SPLINE,
    "pspline": _SPLINE,
    "poly": "Write {0} + I({0} ** 2), or use engine='formulaic'.",
    "ifelse": "Write np.where(condition, a, b).",
    "c": "Write a list, as in [1, 2]; for categories, write C({0}).",
    "strata": "Add strata({0}) to the hazard terms on its own.",
    "offset": "Add offset({0}) to the hazard terms on its own.",
}


@dataclass(frozen=True)
class Scope:
    """Where names are looked up, in this order.

    `aliases` gives the key of a column to read in place of an expression, by its source.
    """

    table: Table
    namespace: Mapping[str, Any]
    engine: str
    aliases: Mapping[str, str] = field(default_factory=dict)

    def bind(self, code: Code) -> Expression:
        expression = Expression(name=code.name, engine=self.engine)
        if code.source.isidentifier() and code.source in self.table:
            expression.columns.append(code.source)
            return expression
        tree = ast.parse(self._as_accessor(code) or code.source, mode="eval")
        binder = _Binder(self, expression, tree)
        try:
            body = binder.visit(tree).body
            _note_uses(body, expression)
            _count_in_sums(body)
            if _column_of(body) is None:
                expression.source = ast.unparse(body)
        except RecursionError:
            raise FormulaError(
                f"{shorten(code.name)} is too long. Compute it as a column first."
            ) from None
        if not expression.columns and binder.variables:
            # Most likely a misspelt column, which happens to be the name of something else.
            raise self.no_column(binder.variables[0])
        return expression

    def _as_accessor(self, code: Code) -> str | None:
        """A dotted name is a column's, as ph.ecog is, or else a column's attribute: day.dt.year."""
        for accessor in (".dt.", ".cat."):
            owner, _, attribute = code.name.partition(accessor)
            if attribute.isidentifier() and owner in self.table and code.name not in self.table:
                return Code.of_column(owner).source + accessor + attribute
        return None

    def no_column(self, name: str) -> FormulaError:
        advice = {"TRUE": "Write True.", "FALSE": "Write False."}.get(name)
        return FormulaError(
            f"The formula names {show(name)}, which is not a column of the data. "
            f"{advice or suggest(name, self.table.column_names)}"
        )

    def has_column(self, name: str) -> bool:
        """Look for a column, adopting a vector of the caller's that is as long as the table."""
        if name in self.table:
            return True
        value: Any = self.namespace.get(name)
        if is_scalar(value) or isinstance(value, type | Mapping) or not hasattr(value, "__len__"):
            return False
        if len(value) != len(self.table.whole_index):
            return False
        if len(getattr(value, "shape", ())) > 1:
            raise FormulaError(
                f"The formula names {name}, which is a table or matrix outside the data. Put the "
                "columns that you need in the data, and name them."
            )
        self.table.add(name, value)
        return True


class _Binder(ast.NodeTransformer):
    """Rewrites `bs(age, df=k)` as `_stateful(0, bs)(_columns['age'], df=k)`, and keeps `k`."""

    def __init__(self, scope: Scope, expression: Expression, tree: ast.AST) -> None:
        self.scope = scope
        self.expression = expression
        self.variables: list[str] = []
        self.tests_gaps = any(getattr(node, "attr", None) in _GAP_TESTS for node in ast.walk(tree))
        self.local = {n.target.id for n in ast.walk(tree) if isinstance(n, ast.NamedExpr)}

    def visit(self, node: ast.AST) -> Any:
        aliases = self.scope.aliases
        if aliases and isinstance(node, ast.expr) and (key := aliases.get(ast.unparse(node))):
            return self.column(key)
        return super().visit(node)

    def visit_Lambda(self, node: ast.Lambda) -> ast.expr:
        self.generic_visit(node.args)
        outer = self.local
        self.local = outer | {n.arg for n in ast.walk(node.args) if isinstance(n, ast.arg)}
        node.body, self.local = self.visit(node.body), outer
        return node

    def visit_ListComp(self, node: Any) -> ast.expr:
        """As in Python, the first iterable is read outside the scope of the loop's names."""
        outer, loops = self.local, node.generators
        first, loops[0].iter = self.visit(loops[0].iter), ast.Constant(None)
        targets = (n for loop in loops for n in ast.walk(loop.target))
        self.local = outer | {n.id for n in targets if isinstance(n, ast.Name)}
        self.generic_visit(node)
        loops[0].iter, self.local = first, outer
        return node

    visit_GeneratorExp = visit_SetComp = visit_DictComp = visit_ListComp

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.local:
            return node
        if self.scope.has_column(node.id):
            return self.column(node.id)
        if self.resolve(node.id) is _ABSENT:
            raise self.scope.no_column(node.id)
        self.variables.append(node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = _dotted(node)
        if dotted in self.scope.table:
            return self.column(dotted)
        if dotted:
            root = dotted.partition(".")[0]
            prefixes = (dotted[:k] for k, mark in enumerate(dotted) if mark == ".")
            known = root in self.local or any(map(self.scope.has_column, prefixes))
            if not known and self.resolve(root) is _ABSENT:
                raise self.scope.no_column(dotted)
            if not known:
                return node
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = (self.watched(self.visit(side)) for side in (node.left, *node.comparators))
        node.left, *node.comparators = sides
        return node

    def watched(self, side: ast.expr) -> ast.expr:
        """A comparison turns a gap into False, so one that is computed must be noted before."""
        if self.tests_gaps or _column_of(side) or not any(map(_column_of, ast.walk(side))):
            return side
        return ast.Call(ast.Name("_compared"), [side], [])

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = _dotted(node.func)
        if name == "Q":
            return self.quoted_column(node)
        if isinstance(node.func, ast.Name) and name not in self.local:
            # A column named center or C does not hide the function.
            if self.resolve(name, function=True) is _ABSENT:
                raise _no_function(name, node)
        else:
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        if isinstance(node.func, ast.Attribute) and node.func.attr in _COMPARISONS:
            node.func.value = self.watched(node.func.value)
        root, *attributes = _dotted(node.func).split(".")
        function = self.expression.names.get(root, engines.vocabulary(self.scope.engine).get(root))
        for attribute in attributes:
            function = getattr(function, attribute, None)
        if engines.is_engine_c(function):
            self.expression.names.pop(name, None)
            node.func = ast.Name("C")
        elif engines.is_stateful(function):
            number = ast.Constant(len(self.expression.states))
            node.func = ast.Call(ast.Name("_stateful"), [number, node.func], [])
            self.expression.states.append({})
        return node

    def quoted_column(self, node: ast.Call) -> ast.expr:
        argument = node.args[0] if len(node.args) == 1 else None
        if isinstance(argument, ast.Name):
            name = self.scope.namespace.get(argument.id)
        else:
            name = getattr(argument, "value", None)
        if not isinstance(name, str):
            raise FormulaError("Q() takes a column's name in quotes, as in Q('blood pressure').")
        if not self.scope.has_column(name):
            raise self.scope.no_column(name)
        return self.column(name)

    def column(self, name: str) -> ast.expr:
        if name not in self.expression.columns:
            self.expression.columns.append(name)
        return ast.Subscript(ast.Name("_columns"), ast.Constant(name))

    def resolve(self, name: str, function: bool = False) -> Any:
        value = self.scope.namespace.get(name, _ABSENT)
        if value is _ABSENT or (function and not callable(value)):
            return engines.vocabulary(self.scope.engine).get(name, getattr(builtins, name, _ABSENT))
        # A list of knots that the caller later changes must not change the predictions.
        mutable = isinstance(value, list | dict | set | np.ndarray)
        self.expression.names[name] = copy.copy(value) if mutable else value
        return value


def _no_function(name: str, call: ast.Call) -> FormulaError:
    argument = shorten(ast.unparse(call.args[0]), 200) if call.args else "x"
    if name in _R_HABITS:
        quoted = re.fullmatch(r"Q\((['\"])(.*)\1\)", argument)
        advice = _R_HABITS[name].format(argument, quoted[2] if quoted else argument)
    elif name in vars(np):
        advice = f"Write np.{name}({argument})."
    else:
        advice = "Define or import it where from_formula is called, or pass it in eval_env=."
    return FormulaError(f"The formula calls {shorten(name)}(), which is not defined. {advice}")


def _dotted(node: ast.AST) -> str:
    """Return "a.b.c" for a chain of names, and "" for anything else."""
    if isinstance(node, ast.Attribute):
        return (owner := _dotted(node.value)) and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _column_of(node: ast.AST | None) -> str | None:
    match node:
        case ast.Subscript(ast.Name("_columns"), ast.Constant(str(name))):
            return name
    return None


def _note_uses(body: ast.AST, expression: Expression) -> None:
    """Record how the columns are used, which decides how they must be checked."""
    for node in ast.walk(body):
        operands: list[ast.expr] = []
        match node:
            case ast.Call(ast.Attribute(owner, method), arguments) if method in _GAP_HANDLERS:
                expression.gaps_handled += filter(None, map(_column_of, [owner, *arguments]))
            case ast.Call(ast.Attribute(owner, method)) if method in _GAP_BRIDGES:
                expression.gaps_handled += filter(None, map(_column_of, ast.walk(owner)))
            case ast.Call(ast.Attribute(owner, method), arguments) if method in _COMPARISONS:
                operands = [owner, *arguments]
            case ast.Call(ast.Attribute(_, "power" | "pow" | "square" | "multiply" | "mul")):
                expression.multiplies = True
            case ast.Compare(left, _, others):
                operands = [left, *others]
            case ast.BinOp(left, operator, right):
                operands = [left, right]
                expression.multiplies |= isinstance(operator, ast.Mult | ast.Pow)
        expression.operands += filter(None, map(_column_of, operands))
        expression.has_text |= isinstance(node, ast.Constant) and (
            isinstance(node.value, str) and node.value not in expression.columns
        )


def _count_in_sums(body: ast.AST) -> None:
    """Make True + True 2, as it is for 0/1 columns; for arrays it would be True."""
    for node in list(ast.walk(body)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            node.right = ast.Call(ast.Name("_counted"), [node.right], [])


def sought_values(expression: Expression) -> Iterator[tuple[str, Any]]:
    """Yield each column that is tested for equality with a literal value, and that value."""
    for node in ast.walk(ast.parse(expression.source or "")):
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                sides = [left, right]
            case ast.Call(ast.Attribute(owner, "isin" | "eq" | "ne"), arguments):
                sides = [owner, *arguments]
            case _:
                continue
        for key in filter(None, map(_column_of, sides)):
            for value in (item for side in sides for item in getattr(side, "elts", [side])):
                if isinstance(value, ast.Constant):
                    yield key, value.value
