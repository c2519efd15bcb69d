"""report.html: any result on one page, which runs no script and fetches nothing."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version

from tbopt._problem import Problem
from tbopt._report.blocks import Block, Heading, block_html, html_text
from tbopt._report.statement import statement

_LARGEST_ATTACHMENT = 1_000_000  # bytes, so that the page still goes by mail
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2126; background: white;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.25; margin-bottom: .4rem }
h2 { font-size: 1.35rem; border-bottom: 1px solid #c9cfd6; margin-top: 2.4rem }
h3 { font-size: 1.05rem; margin: 1.6rem 0 .4rem }
h2, h3 { break-after: avoid }
p { margin: .5rem 0 }
a { color: #0072b2 }
nav a { margin-right: 1rem }
.source, figcaption, footer { color: #59636e; font-size: .9rem }
.green, .red { border-left: 4px solid; padding: .4rem .8rem; font-weight: 600 }
.green { color: #0a5c3e; background: #e6f5ee }
.red { color: #8f2d00; background: #fdeee4 }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: baseline; padding: .25rem 1.2rem .25rem 0 }
th { border-bottom: 1px solid #1c2126 }
td { border-bottom: 1px solid #e4e8ec }
.equations td { border: 0; padding: .4rem .2rem }
.equations td:first-child { text-align: right; white-space: nowrap }
math { font-size: 1.1rem; padding: .1rem 0 }
figure { margin: 1.5rem 0; break-inside: avoid }
img { max-width: 100% }
footer { margin-top: 3rem }
@media print { nav { display: none } body { font-size: 11pt } }
"""


def page(
    command: str,
    problem: Problem | None,
    blocks: Sequence[Block],
    pictures: Mapping[str, bytes | str],
    files: Mapping[str, bytes],
) -> str:
    """`pictures` has each figure as a PNG, or the reason why it could not be drawn."""
    title = html_text(problem.title if problem else f"tbopt {command}")
    body = blocks[1:] if problem and blocks[0] == Heading(problem.title) else blocks
    sections = {
        "Results": "\n".join(block_html(block, "h3") for block in body),
        "Figures": "\n".join(_figure(name, picture) for name, picture in pictures.items()),
        "Model": statement(problem) if problem else "",
        "Files": "\n".join(_attachments(files)),
    }
    sections = {name: content for name, content in sections.items() if content}
    verdicts = [block for block in body if isinstance(block, Heading) and block.tone]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        f'<p class="source">{html_text(problem._spec.source)}</p>' if problem else "",
        *(block_html(verdict, "p") for verdict in verdicts),
        "<nav>" + " ".join(f'<a href="#{name}">{name}</a>' for name in sections) + "</nav>",
        *(f'<h2 id="{name}">{name}</h2>\n{content}' for name, content in sections.items()),
        f"<footer>Made by <code>tbopt {command}</code>, version {version('tbopt')}.</footer>",
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _figure(name: str, picture: bytes | str) -> str:
    if isinstance(picture, str):
        return f"<p>{html_text(picture)}</p>"
    caption = html_text(name.replace("_", " ").capitalize())
    width = int.from_bytes(picture[16:20]) // 2  # from the PNG's header; drawn for dense screens
    source = f"data:image/png;base64,{b64encode(picture).decode()}"
    return (
        f'<figure><img alt="{caption}" width="{width}" src="{source}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _attachments(files: Mapping[str, bytes]) -> Iterator[str]:
    for name, content in files.items():
        if len(content) > _LARGEST_ATTACHMENT:
            yield f"<p>{html_text(name)} is too large to be held in this page.</p>"
        else:
            target = f"data:text/plain;charset=utf-8;base64,{b64encode(content).decode()}"
            yield f'<p><a download="{html_text(name)}" href="{target}">{html_text(name)}</a></p>'
