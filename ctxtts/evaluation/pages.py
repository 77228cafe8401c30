"""Static HTML pages that open from disk, their tables as CSV, and the folders that hold them."""

import csv
import io
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path

from ctxtts.errors import FileError
from ctxtts.formats.io.files import check_writable, write_bytes, write_text

_ASSETS = Path(__file__).parents[1] / "data" / "pages"
# Nothing inline runs, and nothing is fetched, whatever a name holds.
_POLICY = "default-src 'none'; " + "; ".join(f"{kind}-src 'self' file:" for kind in ("script", "style", "media"))
_POLICY += "; img-src 'self' file: data:"
_FORMULA_STARTS = tuple("=+-@\t\r\n＝＋－＠")


def asset(name: str) -> str:
    """Return the text of a bundled template, script or style sheet in data/pages."""
    return (_ASSETS / name).read_text("utf-8")


def write_page(folder: Path, title: str, body: str, script: str, data: object = None) -> None:
    """Write index.html to `folder`, with its style sheet and its script.

    `body` is HTML. `script` is the name of an asset, which finds `data` as JSON in the element with the id "data".
    """
    payload = json.dumps(data).replace("<", "\\u003c")
    head = (
        '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n<title>{escape(title)}</title>\n'
        '<link rel="icon" href="data:,">\n<link rel="stylesheet" href="page.css">'
    )
    scripts = f'<script type="application/json" id="data">{payload}</script>\n<script src="{script}"></script>'
    content = f"<body>\n<main>\n{body}\n</main>\n{scripts}\n</body>"
    page = f'<!doctype html>\n<html lang="en">\n<head>\n{head}\n</head>\n{content}\n</html>\n'
    write_bytes(folder / "index.html", page.encode(errors="replace"))
    for name in ("page.css", script):
        write_text(folder / name, asset(name))


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write rows as CSV for a spreadsheet, with floats rounded to four decimals.

    Text that would be taken for a formula gets a leading apostrophe. A byte-order mark declares the encoding, UTF-8.
    """

    def cell(value: object) -> object:
        if isinstance(value, str):
            return "'" * (value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)) + value
        return round(value, 4) if isinstance(value, float) else value

    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([cell(value) for value in row] for row in rows)
    write_bytes(path, text.getvalue().encode("utf-8-sig", errors="replace"))


def check_page_folder(out: Path, script: str, overwrite: bool) -> None:
    """Raise FileError unless `out` is writable and is new, is empty, already holds `script` or may be overwritten."""
    check_writable(out, folder=True)
    if (
        not overwrite
        and out.exists()
        and any(not entry.name.startswith(".") for entry in out.iterdir())
        and not (out / script).exists()
    ):
        raise FileError(out, "already holds other files. Choose an empty folder, or pass --overwrite.")


@contextmanager
def staging_folder(out: Path) -> Iterator[Path]:
    """Yield a temporary folder to fill. On success, its entries replace those of the same names in `out`."""
    existed = out.exists()
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as scratch:
        (new := Path(scratch, "new")).mkdir()
        try:
            yield new
        except BaseException:
            if not existed:
                shutil.rmtree(out)
            raise
        for entry in list(new.iterdir()):
            if (old := out / entry.name).exists():
                os.replace(old, Path(scratch, f"old-{entry.name}"))
            os.replace(entry, old)
