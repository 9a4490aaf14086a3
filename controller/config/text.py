"""A config's bytes as text and back, and the characters in it that only look like YAML's own."""

import codecs
import re
import unicodedata
from pathlib import Path

from controller.support.errors import InputError
from controller.support.files import encoding_of, unreadable

MAX_BYTES = 128 * 1024

# A byte that is no character is carried along, so a comment in any encoding is written back as is.
_CARRY = "surrogateescape"
_COMMENT = r"(?:^|(?<=[ \t\r\n]))#[^\r\n]*"
# Not Big5, for which chardet would take some files in cp1252.
_LEGACY = ("cp1252", "cp932", "gb18030", "euc_kr", "euc_jis_2004", "cp1253")
_NOT_FOR_THE_PARSER = re.compile("[\x01-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff]")
_PLAIN_FORMS = str.maketrans("\u201c\u201d\u2018\u2019\u2013\u2014\u3001", "\"\"''--,")


def read_text(path: Path) -> tuple[str, str]:
    """The file's text, with its own line ends, and the encoding in which to write it back."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise unreadable(
            path, error, "check the path, or make a config with `settle init`"
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {MAX_BYTES // 1024} KiB", "check that it is a config"
        )
    encoding = encoding_of(content, *_LEGACY)
    try:
        text = content.removeprefix(codecs.BOM_UTF8).decode(encoding, _CARRY)
    except UnicodeError:
        raise InputError(f"{path}: not text in a known encoding", "save it as UTF-8") from None
    is_unicode = encoding.lower().startswith("utf")
    return text.lstrip("\ufeff").rstrip("\x1a"), "utf-8" if is_unicode else encoding


def encoded(text: str, encoding: str, name: str) -> bytes:
    try:
        return text.encode(encoding, _CARRY)
    except UnicodeEncodeError as error:
        raise InputError(
            f"{name} is in {encoding}, which has no {text[error.start]!r}", "save it as UTF-8"
        ) from None


def with_harmless_comments(text: str) -> str:
    """Of the same length, without the characters that YAML refuses even in a comment."""
    return re.sub(_COMMENT, lambda comment: _NOT_FOR_THE_PARSER.sub("?", comment[0]), text)


def has_signs(line: str) -> bool:
    """Whether it holds more than ASCII outside its comment."""
    return not re.sub(_COMMENT, "", line).isascii()


def lookalikes(text: str) -> dict[str, str]:
    """Each character outside the comments that may stand for a plain one, with that one."""
    found = {}
    for sign in dict.fromkeys(re.sub(_COMMENT, "", text)):
        plain = unicodedata.normalize("NFKC", sign.translate(_PLAIN_FORMS))
        plain = "" if unicodedata.category(sign) == "Cf" else plain
        if plain != sign and plain.isascii():
            found[sign] = plain
    return found


def lookalike_error(place: str, line: str) -> InputError:
    sign, plain = next(iter(lookalikes(line).items()))
    title = unicodedata.name(sign, "character").lower().replace("no-break", "non-breaking")
    article = "an" if title[0] in "aeiou" else "a"
    column = line.index(sign) + 1
    remedy = {"": "delete it", " ": "type a plain space"}.get(plain, f"type a plain `{plain}`")
    return InputError(
        f"{place}: column {column} holds {article} {title} (U+{ord(sign):04X})",
        f"{remedy} here, and wherever else it was pasted in",
    )
