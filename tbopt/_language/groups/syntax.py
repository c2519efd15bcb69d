"""What groups add to the expression language.

    atom = name "[" index ("," index)* "]" ("(" sum ")")?
         | "sum" "(" sum ("for" name "in" name)+ ")"
         | "'" label "'"

An index is an expression or a label, which may be one like 0-4 or 65+.
"""

from collections.abc import Iterable

from tbopt._common.errors import InputError
from tbopt._language.syntax import NAME, Call, Name, Node, Parser

MEMBER = "@member"  # the Call of a Name and its indices
ELSEWHEN = "@elsewhen"  # of a member and a time
SUM = "@sum"  # of a term, the Name of its index and that of the group
SUM_FORM = "sum(I[a] for a in age)"

_QUOTES = ("'", '"')


class GroupParser(Parser):
    def __init__(self, text: str, labels: Iterable[str]) -> None:
        super().__init__(text)
        # Tokens have lost their spaces. Numbers and names parse as they are.
        self.labels = {"".join(label.split()): label for label in labels if not label.isdigit()}

    def atom(self) -> Node:
        if self.token in _QUOTES:
            return self.quoted()
        following = self.tokens[self.position + 1] if self.token else ""
        if following == "[" and NAME.fullmatch(self.token):
            return self.member()
        if (self.token, following) == ("sum", "("):
            return self.total()
        return super().atom()

    def member(self) -> Node:
        operands: list[Node] = [Name(self.take())]
        while len(operands) == 1 or self.token == ",":
            self.take()
            operands.append(self.index())
        self.expect("]")
        if self.token == "[":
            raise InputError("two indices share their brackets, as in C[a, b].")
        member = Call(MEMBER, tuple(operands))
        if self.token != "(":
            return member
        self.take()
        time = self.sum()
        self.expect(")")
        return Call(ELSEWHEN, (member, time))

    def index(self) -> Node:
        text, end = self.ahead(",", "]")
        if text not in self.labels or (NAME.fullmatch(self.token) and self.token == text):
            return self.sum()
        self.position = end
        return Name(self.labels[text])

    def quoted(self) -> Node:
        quote = self.take()
        text, self.position = self.ahead(quote)
        self.expect(quote)
        if text not in self.labels:
            raise InputError(f"'{text}' is not a member of any group.")
        return Name(self.labels[text])

    def ahead(self, *stops: str) -> tuple[str, int]:
        """The text up to one of the stops, and where that is."""
        end = self.position
        while self.tokens[end] not in (*stops, ""):
            end += 1
        return "".join(self.tokens[self.position : end]), end

    def total(self) -> Node:
        """Without `for`, sum is a name of the problem's own."""
        self.position += 2
        term, loops = self.sum(), []
        while self.token == "for":
            words = self.tokens[self.position + 1 : self.position + 4]
            if len(words) < 3 or words[1] != "in" or not all(map(NAME.fullmatch, words)):
                raise InputError(f"a sum over a group is written {SUM_FORM}.")
            loops.append((Name(words[0]), Name(words[2])))
            self.position += 4
        if self.token in (",", "if", "("):
            raise InputError(
                f"a sum is written {SUM_FORM}, with one `for` for each group. To leave members "
                "out, write sum(if(a > 1, I[a], 0) for a in age)."
            )
        self.expect(")")
        for loop in reversed(loops):
            term = Call(SUM, (term, *loop))
        return term if loops else Call("sum", (term,))
