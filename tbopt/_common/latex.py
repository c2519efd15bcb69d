"""Users' text in LaTeX."""

import unicodedata

_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
    tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
GREEK = _GREEK.split()
_ESCAPES = {c: rf"\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_SIGNS = {"≤": "leq", "≥": "geq", "×": "times", "±": "pm", "∂": "partial", "‖": "|", "·": "cdot"}
_ESCAPES |= {sign: rf"\ensuremath{{\{name}}}" for sign, name in _SIGNS.items()}
_ESCAPES |= {"−": "-", "–": "--", "—": "---", "’": "'", "‘": "`", "“": "``", "”": "''"}
_ESCAPES |= {"ß": r"\ss{}", "ø": r"\o{}", "æ": r"\ae{}", "œ": r"\oe{}", "£": r"\pounds{}"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u0327\u030c", "`'^~\"cv", strict=True))


def _greek_name(letter: str) -> str | None:
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return None
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()


def latex_text(text: str) -> str:
    """Any text, as characters that plain pdfLaTeX sets and does not act on."""
    parts = []
    for letter in " ".join(text.split()):
        if (name := _greek_name(letter)) in GREEK:
            parts.append(rf"\ensuremath{{\{name}}}")
        elif letter in _ESCAPES:
            parts.append(_ESCAPES[letter])
        else:
            whole = unicodedata.normalize("NFKD", letter)
            base = whole.encode("ascii", "ignore").decode() or "?"
            base = "".join(_ESCAPES.get(c, c) for c in base if c.isprintable())
            accent = _ACCENTS.get(whole[-1]) if base.isalpha() else None
            parts.append(f"\\{accent}{{{base}}}" if accent else base)
    return "".join(parts)
