"""Formulas as MathML, which browsers set without scripts. Terms stay in the order typed."""

import re
import unicodedata
from collections.abc import Sequence
from html import escape
from itertools import pairwise

from tbopt._common.latex import GREEK
from tbopt._language.evaluate import FUNCTIONS
from tbopt._language.groups.syntax import ELSEWHEN, MEMBER, SUM
from tbopt._language.syntax import SWITCH, Call, Chain, Name, Node, Number

_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly each binds
_THIN = '<mspace width="0.17em"></mspace>'


def _tag(name: str, *inside: str) -> str:
    return f"<{name}>{''.join(inside)}</{name}>"


def _row(*inside: str) -> str:
    return _tag("mrow", *inside)


def sign(text: str) -> str:
    return f'<mo form="infix">{escape(_SIGNS.get(text, text))}</mo>'


def _fenced(inside: str, pair: str = "()") -> str:
    return _row(_tag("mo", pair[0]), inside, _tag("mo", pair[1]))


def _letter(word: str) -> str:
    if word not in GREEK:
        return word
    case = "SMALL" if word.islower() else "CAPITAL"
    return unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('LAMBDA', 'LAMDA')}")


def _parts(name: str) -> tuple[str, str]:
    """beta1 and beta_1 are β with the subscript 1."""
    found = re.fullmatch(r"([^_]+)_([^_]+)", name) or re.fullmatch(r"([^\W\d_]+)(\d+)", name)
    return (_letter(found[1]), _letter(found[2])) if found else (_letter(name), "")


def _symbol(name: str, indices: Sequence[str] = ()) -> str:
    head, tail = _parts(name)
    below = [_tag("mn" if tail.isdigit() else "mi", escape(tail))] * bool(tail) + list(indices)
    body = _tag("mi", escape(head))
    return _tag("msub", body, _row(_tag("mo", ",").join(below))) if below else body


def key(text: str) -> str:
    """A name as a problem file declares it, such as S or C[age, age]."""
    name, _, slots = text.removesuffix("]").partition("[")
    return _symbol(name.strip(), [_tag("mi", escape(s.strip())) for s in slots.split(",") if s])


def rate_of(text: str) -> str:
    d = '<mi mathvariant="normal">d</mi>'
    return _tag("mfrac", _row(d, key(text)), _row(d, _tag("mi", "t")))


def _number(value: float) -> str:
    digits, _, power = f"{value:.12g}".replace("-", "−").partition("e")
    if not power:
        return _tag("mn", digits.replace("inf", "∞"))
    ten = _tag("msup", _tag("mn", "10"), _tag("mn", re.sub(r"\+?(?<!\d)0*(?=\d)", "", power)))
    return ten if digits == "1" else _row(_tag("mn", digits), sign("×"), ten)


def _binding(node: Node) -> int:
    if isinstance(node, Chain):
        return {"^": _POWER, "*": _PRODUCT, "/": _PRODUCT}.get(node.operators[0], _SUM)
    if isinstance(node, Number):
        return _PRODUCT if "e" in f"{node.value:.12g}" else _ATOM
    return _SUM if isinstance(node, Call) and node.name == SUM else _ATOM


def _tight(node: Node, least: int) -> str:
    bare = _binding(node) >= least and not _starts_negated(node)
    return formula(node) if bare else _fenced(formula(node))


def terms(node: Node) -> list[str]:
    """A formula in pieces, between which a line may break."""
    if isinstance(node, Call) and node.name == "integral":
        return integral(node.operands[0], *map(formula, node.operands[1:]))
    if not isinstance(node, Chain) or _binding(node) != _SUM:
        return [formula(node)]
    first, pairs = node.operands[0], list(zip(node.operators, node.operands[1:], strict=True))
    if node.operators[0] not in "+-":
        return [formula(first), *(sign(relation) + formula(side) for relation, side in pairs)]
    if _is_signed(node):
        return [
            f'<mo form="prefix">{"−" if pairs[0][0] == "-" else "+"}</mo>'
            + _tight(pairs[0][1], _PRODUCT)
        ]
    lead = _tight(first, _PRODUCT) if isinstance(first, Call) else formula(first)
    return [lead, *(sign(operator) + _tight(term, _PRODUCT) for operator, term in pairs)]


def _is_word(node: Node) -> bool:
    name = node.operands[0] if isinstance(node, Call) and node.name == MEMBER else node
    return isinstance(name, Name) and len(_parts(name.name)[0]) > 1


def _starts_negated(node: Node) -> bool:
    """As -a and -a*b do."""
    if isinstance(node, Chain) and _binding(node) == _PRODUCT:
        return _starts_negated(node.operands[0])
    return isinstance(node, Chain) and _is_signed(node)


def _is_signed(node: Chain) -> bool:
    """The parser holds -a as 0 - a."""
    return node.operators in (("+",), ("-",)) and node.operands[0] == Number(0.0)


def _factors(nodes: Sequence[Node]) -> str:
    """Side by side, with a dot where words or numbers would run together."""
    if len(nodes) == 1:
        return formula(nodes[0])
    parts = [formula(nodes[0]) if _starts_negated(nodes[0]) else _tight(nodes[0], _PRODUCT)]
    for before, node in pairwise(nodes):
        text = _tight(node, _PRODUCT)
        numeric = re.match(r"(<\w+>)*<mn>", text)
        parts += ["<mo>⋅</mo>" if numeric or _is_word(before) or _is_word(node) else _THIN, text]
    return _row(*parts)


def _product(node: Chain) -> str:
    pairs = list(zip(("*", *node.operators), node.operands, strict=True))
    above, below = ([factor for own, factor in pairs if own == operator] for operator in "*/")
    return _tag("mfrac", _factors(above), _factors(below)) if below else _factors(above)


def _call(node: Call) -> str:
    name, first, shown = node.name, node.operands[0], [formula(each) for each in node.operands]
    if name == MEMBER and isinstance(first, Name):
        labels = (
            _tag("mi", escape(index.name)) if isinstance(index, Name) else text
            for index, text in zip(node.operands[1:], shown[1:], strict=True)
        )
        return _symbol(first.name, list(labels))
    if name == ELSEWHEN:
        return _row(shown[0], _fenced(shown[1]))
    if name == SUM:
        term = shown[0] if isinstance(first, Call) else _tight(first, _PRODUCT)
        return _row(_tag("munder", _tag("mo", "∑"), _row(shown[1], sign("∈"), shown[2])), term)
    if name == SWITCH:
        words = ("<mtext>&nbsp;if&nbsp;</mtext>", "<mtext>, else&nbsp;</mtext>")
        return _fenced(_row(shown[1], words[0], shown[0], words[1], shown[2]))
    if name == "integral":
        return _row(*terms(node))
    if name == "abs":
        return _fenced(shown[0], "||")
    if name == "sqrt":
        return _tag("msqrt", shown[0])
    callee = _tag("mi", name) if name in FUNCTIONS else _symbol(name)
    return _row(callee, _fenced(_row(_tag("mo", ",").join(shown))))


def bracketed(pieces: Sequence[str], pair: str = "()") -> list[str]:
    """Brackets that a line may break within."""
    found = [f'<mo stretchy="false">{pair[0]}</mo>{pieces[0]}', *pieces[1:]]
    return [*found[:-1], f'{found[-1]}<mo stretchy="false">{pair[1]}</mo>']


def integral(integrand: Node, start: str = _row(), end: str = _row()) -> list[str]:
    body = terms(integrand)
    return [
        _tag("msubsup", _tag("mo", "∫"), start, end),
        *(bracketed(body) if len(body) > 1 else body),
        _THIN + '<mi mathvariant="normal">d</mi><mi>t</mi>',
    ]


def formula(node: Node) -> str:
    """One element."""
    if isinstance(node, Number):
        return _number(node.value)
    if isinstance(node, Name):
        return _symbol("∞" if node.name == "inf" else node.name)
    if isinstance(node, Call):
        return _call(node)
    if _binding(node) == _POWER:
        return _tag("msup", _tight(node.operands[0], _ATOM), formula(node.operands[1]))
    return _product(node) if _binding(node) == _PRODUCT else _row(*terms(node))


def math(*pieces: str) -> str:
    return "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in pieces)
