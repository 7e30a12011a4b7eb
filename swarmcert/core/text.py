"""Text as people save it, and text that must stay text.

A file that marks its encoding is decoded by the mark, and any other as UTF-8. Bytes that are not UTF-8 are
set aside as private characters rather than guessed at, since they mostly sit in comments and unused columns.
Only text that matters goes through `legible`, which spells them out or asks for the encoding.
"""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from swarmcert.core.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNPACK: dict[str, Callable[[Path], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
PACKED = (*_UNPACK, ".zip")
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")
_ASIDE = 0x10FE00
_SET_ASIDE = re.compile(f"[{chr(_ASIDE)}-{chr(_ASIDE + 255)}]")


def _set_aside(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "".join(chr(_ASIDE + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("swarmcert.aside", _set_aside)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of every ASCII character.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _open_bytes(path: Path, stack: ExitStack) -> Any:
    if path.suffix.lower() != ".zip":
        return stack.enter_context(_UNPACK.get(path.suffix.lower(), lambda plain: plain.open("rb"))(path))
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(members) != 1:
        raise InputError(f"{path} holds {len(members)} files; unpack it and give the folder")
    try:
        return stack.enter_context(archive.open(members[0]))
    except RuntimeError as error:  # It is encrypted, or packed in a way that Python lacks.
        raise OSError(error) from None


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[io.TextIOWrapper]:
    """A text file, compressed or not, with every kind of line end read as a newline."""
    try:
        with ExitStack() as stack:
            stream = _open_bytes(path, stack)
            marked = _marked_encoding(stream.peek(1024)[:1024])
            errors = "strict" if encoding else "swarmcert.aside"
            yield io.TextIOWrapper(stream, marked or encoding or "utf-8", errors)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; give a file") from None
    except UnicodeError as error:
        raise InputError(f"{path} is not in the encoding {encoding} ({error}); name the right one") from None
    except (OSError, EOFError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} cannot be read ({error}); check that it is whole and readable") from None


def _original_bytes(text: str) -> bytes:
    return b"".join(bytes([ord(c) - _ASIDE]) if _SET_ASIDE.match(c) else c.encode() for c in text)


def has_stray_bytes(text: str) -> bool:
    return _SET_ASIDE.search(text) is not None


def as_western(text: str) -> str:
    """`text` with the bytes that were set aside read as Windows-1252."""
    return _SET_ASIDE.sub(lambda found: _original_bytes(found[0]).decode("cp1252", "replace"), text)


def legible(text: str, place: str, remedy: str) -> str:
    """`text` spelled out, if its stray bytes can only be accents in Western words; otherwise an error."""
    if not has_stray_bytes(text):
        return text
    western = as_western(text)
    accented = [word for word in western.split() if not word.isascii()]
    odd = re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÖØ-öø-ÿŒœŠšŽž°µ’–]", western)
    if not odd and all(re.search("[A-Za-z]", word) or len(word) == 1 for word in accented):
        return western
    readings = {page: _original_bytes(text).decode(page, "replace") for page in _CODE_PAGES}
    shown = ", ".join(f"{word[:40]!r} in {page}" for page, word in readings.items() if "\ufffd" not in word)
    raise InputError(f"{place} is not UTF-8, and its encoding is ambiguous ({shown}); {remedy}")


def tidy(text: str) -> str:
    """A name without the differences that nobody can see: outer blanks, NULs, and composed accents."""
    return unicodedata.normalize("NFC", text.replace("\xa0", " ").strip(" \t\r\n\0\ufeff\u200b\u3000"))


def printable(text: str) -> str:
    """`text` on one line, with control characters escaped so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in as_western(text))


def spreadsheet_safe(text: str) -> str:
    """`text` for a CSV cell: an apostrophe goes before anything that a spreadsheet would run as a formula.

    Text that already looks so marked gets one more, so that two names never share a cell.
    """
    bare = text.lstrip("'")
    formula = bare.lstrip().startswith(tuple("=+-@＝＋－＠")) or bare.startswith(("\t", "\r"))
    return f"'{text}" if formula and not re.fullmatch(r"-[0-9]+", bare) else text
