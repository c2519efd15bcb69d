"""SymPy expressions as text in the language of problem files, and as LaTeX."""

from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from tbopt._common.latex import GREEK, latex_text
from tbopt._studies.derive.symbolic import Calculus, Expression

_TERMS_PER_LINE = 70  # characters of plain text


class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"  # not E, which is usually a compartment

    def _print_Function(self, call: Any) -> str:
        return f"{call.func.__name__.lower()}({self._print(call.args[0])})"

    def _print_Heaviside(self, call: Any) -> str:
        return f"if({self._print(call.args[0])} > 0, 1, 0)"

    def _print_sign(self, call: Any) -> str:
        return f"if({self._print(call.args[0])} < 0, -1, 1)"

    def _print_LatticeOp(self, call: Any) -> str:
        return f"{call.func.__name__.lower()}({self.stringify(call.args, ', ')})"


def as_text(expression: Expression) -> str:
    return str(_Text({"full_prec": False}).doprint(expression)).replace("**", "^")


def latex_name(name: str) -> str:
    """beta1 as β₁, lambda_I1 as λ with subscript I₁, and a word upright."""
    if "[" in name:
        stem, _, index = name.partition("[")
        return rf"{latex_name(stem)}[\textrm{{{latex_text(index[:-1])}}}]"
    head, _, tail = name.partition("_")
    if not tail or not head:
        head = name.rstrip("0123456789")
        tail = name[len(head) :]
    if head in GREEK:
        body = rf"\{head}"
    elif len(head) == 1 and head.isascii() and head.isalpha():
        body = head
    else:
        body = rf"\textrm{{{latex_text(head)}}}"
    return f"{{{body}}}" + (f"_{{{tail if tail.isdigit() else latex_name(tail)}}}" if tail else "")


def latex_lines(expression: Expression, calculus: Calculus) -> list[str]:
    """The expression's terms, grouped into lines of about a page's width."""
    names = {symbol: latex_name(symbol.name) for symbol in expression.free_symbols}
    for symbol in expression.free_symbols & calculus.timed.keys():
        timed = calculus.timed[symbol]
        moment = (
            ""
            if timed.lag == 0
            else f"({''.join(latex_lines(calculus.time - timed.lag, calculus))})"
        )
        names[symbol] = latex_name(timed.name) + moment
    printer = LatexPrinter({"symbol_names": names, "mul_symbol": r"\,", "full_prec": False})
    printer._settings["mul_symbol_latex_numbers"] = r" \cdot "
    lines, width = [""], 0
    for term in (
        sympy.Add.make_args(expression) if not expression.is_Add else expression.as_ordered_terms()
    ):
        text, size = printer.doprint(term), len(as_text(term))
        if width and width + size > _TERMS_PER_LINE:
            lines, width = [*lines, ""], 0
        first = len(lines) == 1 and not width
        lines[-1] += text if first or text.startswith("-") else f" + {text}"
        width += size
    return lines
