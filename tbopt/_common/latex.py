"""Users' text in LaTeX."""

import unicodedata

GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Upsilon",
    "Phi",
    "Psi",
    "Omega",
]
_ESCAPES = {c: rf"\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}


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
        else:
            base = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode() or "?"
            parts += [_ESCAPES.get(c, c) for c in base if c.isprintable()]
    return "".join(parts)
