"""A study's Markdown report as HTML, with its figures inside, and as separate tables."""

import re
from base64 import b64encode
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt
from markdown_it.token import Token

from previsio.runtime.files import explain_read_errors

_PARSER = MarkdownIt("commonmark", {"html": False}).enable("table")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"²": r"$^2$", "°": r"$^\circ$", "±": r"$\pm$"} | {
    char: f"\\{char}" for char in "&%$#_{}"
}


@dataclass(frozen=True)
class Table:
    """One table of a report, as Markdown."""

    title: str
    markdown: str

    @property
    def latex(self) -> str:
        """A `tabular` for the booktabs package."""
        rows: list[list[str]] = []
        for token in _PARSER.parse(self.markdown):
            if token.type == "tr_open":
                rows.append([])
            elif token.type == "inline":
                text = "".join(child.content for child in token.children or ())
                rows[-1].append("".join(_LATEX.get(char, char) for char in text))
        rules = self.markdown.split("\n")[1].strip("| ").split(" | ")
        columns = "".join("r" if rule.endswith(":") else "l" for rule in rules)
        head, *body = (" & ".join(row) + r" \\" for row in rows)
        lines = [
            f"% {self.title}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            head,
            r"\midrule",
        ]
        return "\n".join([*lines, *body, r"\bottomrule", r"\end{tabular}", ""])


class Document:
    """A study's `report.md`, read from its path."""

    def __init__(self, path: Path) -> None:
        with explain_read_errors(path):
            self._folder, self._text = path.parent, path.read_text(encoding="utf-8")

    @property
    def title(self) -> str:
        """The report's first line, without its heading mark."""
        return self._text.partition("\n")[0].removeprefix("# ")

    def html(self, folder_prefix: str) -> str:
        """Render the report as HTML, with its figures embedded and its headings a level down.

        `folder_prefix` leads from the page's folder to the report's, for the files that it names.
        """
        tokens = _PARSER.parse(
            self._text.replace("Figures are not in git: `dvc repro` draws them.", "")
        )
        for token in tokens:
            if token.type.startswith("heading"):
                token.tag = f"h{int(token.tag[1]) + 1}"
            for child in token.children or ():
                if child.type == "image":
                    _embed_image(child, self._folder)
            _replace_file_links(token, folder_prefix)
        return _with_scrolling_tables(_PARSER.renderer.render(tokens, _PARSER.options, {}))

    def tables(self) -> dict[str, Table]:
        """Return its tables, each by a file name that is made from the heading above it."""
        tables: dict[str, Table] = {}
        heading = label = ""
        for block in self._text.split("\n\n"):
            if block.startswith("#"):
                heading, label = block.lstrip("# "), ""
            elif bold := re.match(r"\*\*([^*]+)\*\*(:|$)", block):
                label = f": {bold[1]}"
            elif block.startswith("|"):
                title = heading + label
                stem = re.sub(r"[^a-z0-9]+", "_", title.lower().replace("'", "")).strip("_")
                names = [stem, *(f"{stem}_{number}" for number in range(2, len(tables) + 2))]
                free_name = next(name for name in names if name not in tables)
                tables[free_name] = Table(title, block.strip())
        return tables


def to_html(markdown: str, image_folder: Path | None = None) -> str:
    """Render Markdown. With `image_folder`, its images are read from there and put inside."""
    tokens = _PARSER.parse(markdown)
    for child in (child for token in tokens for child in token.children or ()):
        if image_folder and child.type == "image":
            _embed_image(child, image_folder)
    for token in tokens:
        _replace_file_links(token, "")
    return _with_scrolling_tables(_PARSER.renderer.render(tokens, _PARSER.options, {}))


def _embed_image(image: Token, folder: Path) -> None:
    """Replace an image's path, within `folder`, by its content as a data URL."""
    with explain_read_errors(folder / str(image.attrs["src"])) as path:
        image.attrs["src"] = f"data:image/png;base64,{b64encode(path.read_bytes()).decode()}"


def _replace_file_links(block: Token, folder_prefix: str) -> None:
    """Replace each link to a file by that file's path, since the page may be shared alone.

    A link's text stays before the path, unless it is only the file's name.
    """
    if not block.children:
        return
    children: list[Token] = []
    address = ""
    for child in block.children:
        if child.type == "link_open" and not urlsplit(str(child.attrs["href"])).scheme:
            address = str(child.attrs["href"])
        elif child.type == "link_close" and address:
            path = Token("code_inline", "code", 0, content=folder_prefix + unquote(address))
            if children[-1].content == address:
                children[-1] = path
            else:
                opening, closing = (Token("text", "", 0, content=text) for text in (" (", ")"))
                children += [opening, path, closing]
            address = ""
        else:
            children.append(child)
    block.children = children


def _with_scrolling_tables(html: str) -> str:
    """Wrap each table in a box that scrolls sideways, also by keyboard."""
    html = html.replace("<table>", '<div class="scroll" tabindex="0"><table>')
    return html.replace("</table>", "</table></div>")
