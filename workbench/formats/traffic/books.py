"""The traffic among a book's sheets."""

from workbench.errors import InputError
from workbench.formats.draft import Draft, Matrix
from workbench.formats.reading import first_few
from workbench.formats.sheets.book import Book
from workbench.formats.sheets.passed_over import may_hold_weights
from workbench.formats.traffic.series import labelled
from workbench.formats.traffic.tables import from_sheet


def from_book(draft: Draft, book: Book, is_needed: bool) -> list[Matrix]:
    """The matrices of the sheets of demands. ``is_needed`` says that the user gave the book for its traffic."""
    reading = book.reading
    titles = _titles(book, is_needed)
    if len(titles) == 1:
        sheets = {titles[0]: book.read(titles[0], "demands")}
    else:
        sheets = {title: book.read_quietly(title) for title in titles}
    matrices = labelled({title: from_sheet(draft, sheet, reading) for title, sheet in sheets.items()})
    if reading.matrix == "all" and all(matrix.weight is None for matrix in matrices):
        _doubt_weights(book, [matrix.label for matrix in matrices])
    if len(reading.sheets.get("demands", ())) > 1:  # the user chose each one
        return [matrix._replace(may_be_summary=False) for matrix in matrices]
    return matrices


def _titles(book: Book, is_needed: bool) -> list[str]:
    """A matrix that nothing calls traffic is read only if traffic is asked for, and no other could be meant."""
    wanted = book.reading.matrix
    titles = book.surest("demands") if wanted is None else book.candidates("demands")
    unclear = [] if "demands" in book.reading.sheets else book.unclear()
    if titles and unclear and wanted == "all":
        cure = "pass `sheets` as {'demands': [...]} with all that are"
        raise InputError(f"{book.name}: {first_few(map(repr, unclear))} may or may not be traffic; {cure}")
    if wanted is not None or (is_needed and not titles):
        titles = titles + unclear
    if is_needed and not titles:
        return book.surest_or_spare("demands")
    return titles


def _doubt_weights(book: Book, labels: list[str]) -> None:
    cure = "make them a column of the demands, or pass `columns` as {'matrix_weight': None} and give them to a Mixture"
    for sheet in book.unread.values():
        if may_hold_weights(sheet, labels):
            book.reading.doubt("matrix_weight", sheet.name, cure)
