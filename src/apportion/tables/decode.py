"""From a path to UTF-8: opening, gzip, byte-order marks and code pages."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np

from apportion.core.errors import InputError, warn
from apportion.tables.limits import LIMITS, check_limit
from apportion.tables.reserved import refuse_if_reserved
from apportion.tables.sheet import HEAD_ROWS

try:  # ISA-L inflates about five times as fast, but is not built for every platform.
    _gzip, _zlib = import_module("isal.igzip"), import_module("isal.isal_zlib")
except ImportError:
    _gzip, _zlib = import_module("gzip"), import_module("zlib")

_CHUNK = 1 << 22
_STREAMED = 1 << 28
_GZIP = b"\x1f\x8b"
_GZIP_DAMAGE = (OSError, EOFError, _zlib.error)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
# Read as Western, other alphabets give runs of accented letters, or symbols inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d][¡-©«¬®-±¶¸»-¿×÷ƒ†‡ˆ‰‹›˜³¹]+[^\W\d]|[£¥³¹Œ][a-zó]{2}")


def read_text(path: str | Path) -> str:
    """Read a text file, gzipped or not, in any encoding that tables may have."""
    return to_utf8(read_bytes(path), str(path)).decode()


def read_bytes(path: str | Path) -> bytes:
    """Read a local file, and decompress it if it is gzip, within the limit on size."""
    return decompressed(read_raw(path), str(path))


def read_raw(path: str | Path) -> bytes:
    """Read a local file as it is stored."""
    name, file = str(path), Path(path)
    refuse_if_reserved(path)
    try:
        if file.is_dir():
            raise InputError(f"{name} is a folder, not a file")
        size = file.stat().st_size
        check_limit(name, size, "bytes")
        with file.open("rb") as stream:
            data = stream.read(size or LIMITS["bytes"] + 1)  # A pipe has no size.
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
    check_limit(name, len(data), "bytes")
    return data


def decompressed(data: bytes, name: str) -> bytes:
    """Undo gzip, if it is that. The size is measured first, so a refusal takes little memory."""
    if not data.startswith(_GZIP):
        return data
    size = lines = 0
    try:
        with _gzip.open(io.BytesIO(data)) as stream:
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                lines += count_byte(chunk, b"\n")
                check_limit(name, size, "bytes")
                check_limit(name, lines - HEAD_ROWS, "rows")
        with _gzip.open(io.BytesIO(data)) as stream:
            return stream.read(size)
    except _GZIP_DAMAGE:
        raise InputError(f"{name} is a damaged or incomplete gzip file") from None


def count_byte(data: bytes, byte: bytes) -> int:
    """How often a byte occurs; several times as fast as ``bytes.count``."""
    view, step = np.frombuffer(data, np.uint8), 1 << 18
    return sum(
        int(np.count_nonzero(view[i : i + step] == byte[0])) for i in range(0, len(view), step)
    )


def gzip_pieces(data: bytes) -> Iterator[bytes]:
    """A gzip file of ordinary size, in pieces that end with a line.

    Whatever stops that, such as damage or size, gives a last piece that is not text.
    """
    limit, size = min(_STREAMED, LIMITS["bytes"]), 0
    if data.startswith(_GZIP) and int.from_bytes(data[-4:], "little") <= limit:
        with suppress(*_GZIP_DAMAGE), _gzip.open(io.BytesIO(data)) as stream:
            while size <= limit:
                piece, rest = stream.read(_CHUNK), stream.readline(_CHUNK)
                if not piece:
                    return
                size += len(piece) + len(rest)
                yield piece + rest if len(rest) < _CHUNK else b"\0"
    yield b"\0"


def to_utf8(data: bytes, name: str) -> bytes:
    """Re-encode text as UTF-8 with no byte-order mark. A guessed code page is warned of."""
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"{name} is not text, or is damaged {encoding.upper()}") from None
    if b"\0" in data:
        raise InputError(f"{name} is not text; save it as CSV, xlsx or Parquet")
    while data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            return _from_code_page(data, name, error.start)
    return data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(data: bytes, name: str, first_bad: int) -> bytes:
    row = data.count(b"\n", 0, first_bad) + 1
    cells = re.split(rb"[\r\n,;\t]", data[max(first_bad - 4096, 0) : first_bad + (1 << 20)])
    foreign = list(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:2000]
    if any(_is_accented_utf8(cell) for cell in foreign) and not _is_far_eastern(foreign):
        raise InputError(f"{name}, row {row}: this row is not UTF-8, though others are")
    page = _code_page(b"\n".join(foreign))
    try:
        text = data.decode(page)
    except UnicodeDecodeError:
        raise InputError(f"{name}, row {row}: the encoding is unknown; save it as UTF-8") from None
    warn(
        f"{name} is not UTF-8, and was read in Windows code page {page[2:]}, which gives "
        f"{foreign[0].decode(page, 'replace')[:40]!r}. If that is wrong, save it as UTF-8"
    )
    return text.encode()


def _is_accented_utf8(cell: bytes) -> bool:
    return "\ufffd" not in cell.decode(errors="replace")


def _is_far_eastern(cells: list[bytes]) -> bool:
    """Two-byte code pages are now and then valid UTF-8 by chance; they have few Latin letters."""
    joined = b"".join(cells)
    return sum(byte > 127 for byte in joined) > 0.7 * len(joined)


def _code_page(sample: bytes) -> str:
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding.replace("gbk", "cp936")
