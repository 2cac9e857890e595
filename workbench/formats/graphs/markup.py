"""XML with line numbers and without entities."""

from dataclasses import dataclass, field
from xml.parsers import expat

from workbench.errors import InputError
from workbench.formats.limits import MAX_DEPTH
from workbench.formats.sheets.files import File


@dataclass(slots=True)
class Element:
    """A tag with all that it encloses."""

    tag: str  # without its namespace
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)  # of its text

    def all(self, path: str) -> list["Element"]:
        """The descendants at a path of tags, such as ``links/link``."""
        found = [self]
        for tag in path.split("/"):
            found = [child for element in found for child in element.children if child.tag == tag]
        return found

    def text(self, path: str = "") -> str:
        """The text of this element, or of the first at a path. It is empty if there is none."""
        found = self.all(path) if path else [self]
        return "".join(found[0].pieces).strip() if found else ""


def parse_xml(file: File) -> Element:
    """The root element."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack = [Element("", {}, 0)]
    text = file.text.lstrip()  # blank lines before the declaration are harmless
    skipped = file.text.count("\n", 0, len(file.text) - len(text))

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped)
        if len(stack) > MAX_DEPTH:
            raise InputError(f"{file.place(element.line)}: nested more deeply than the limit of {MAX_DEPTH} levels")
        stack[-1].children.append(element)
        stack.append(element)

    def doctype(name: str, system: str | None, public: str | None, has_declarations: bool) -> None:
        if has_declarations:
            place = file.place(parser.CurrentLineNumber + skipped)
            raise InputError(f"{place}: XML entity declarations are refused, since they can expand without limit")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: stack.pop()
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        place = file.place(error.lineno + skipped)
        raise InputError(f"{place}: not valid XML: {expat.ErrorString(error.code)}") from None
    return stack[0].children[0]
