"""The templates of ASCII requests and replies: fixed text around at most one number."""

import re
from dataclasses import dataclass

LONGEST_TEXT = 48
MOST_DIGITS = {10: 15, 16: 13}  # by base: what a double holds exactly
ANYTHING = "{...}"

_FIELD = re.compile(r"\{([^{}:]*)(?::([^{}]*))?\}")
_SPEC = re.compile(r"(?:0(?P<width>[1-9]\d?))?(?P<kind>[dxX]?)|\.(?P<decimals>[1-9])f")


@dataclass(frozen=True)
class Template:
    """`head`, a number unless `base` is 0, `tail`, and then anything if it is `open_ended`."""

    head: str
    tail: str = ""
    base: int = 0
    width: int = 0  # exactly this many digits; 0 for as many as it takes
    decimals: int = 0
    upper_case: bool = False
    open_ended: bool = False

    def fill(self, number: int) -> str:
        """The text for `number`. Hexadecimal is in two's complement."""
        if self.base == 16:
            number = number % 16**self.width if self.width else number
            digits = format(number, "X" if self.upper_case else "x").zfill(self.width)
        elif self.base:
            digits = str(abs(number)).zfill(max(self.width, self.decimals + 1))
            if self.decimals:
                digits = f"{digits[: -self.decimals]}.{digits[-self.decimals :]}"
            digits = "-" * (number < 0) + digits
        else:
            digits = ""
        return self.head + digits + self.tail

    def number_in(self, text: str) -> int | None:
        """For a reply outside the loop. None if it does not fit."""
        fraction = rf"\.\d{{{self.decimals}}}" if self.decimals else ""
        digits = r"[0-9a-fA-F]{1,16}" if self.base == 16 else rf"[+-]?\d{{1,20}}{fraction}"
        rest = ".*" if self.open_ended else ""
        pattern = f"{re.escape(self.head)} *({digits}){re.escape(self.tail)}{rest}"
        found = re.fullmatch(pattern, text, re.ASCII | re.DOTALL)
        return int(found[1].replace(".", ""), self.base) if found else None

    def may_match(self, text: str) -> bool:
        """Whether the fixed text agrees. A number is for the compiled parser to judge."""
        return text.startswith(self.head) if self.base or self.open_ended else text == self.head


def parse_template(text: str, field: str = "", *, is_reply: bool = False) -> Template:
    """Raise ValueError, with the remedy, unless `text` holds `{field}` once and no other field."""
    if len(text) > LONGEST_TEXT or not (text.isascii() and text.isprintable()):
        raise ValueError(
            f"is not a short line of ASCII; use up to {LONGEST_TEXT} printable characters, and "
            "leave the line's end to `request_end` and `reply_end`"
        )
    if is_reply:
        text = text.strip()
    open_ended = is_reply and text.endswith(ANYTHING)
    if open_ended:
        text = text.removesuffix(ANYTHING)
    found = _FIELD.search(text)
    head, tail = (text[: found.start()], text[found.end() :]) if found else (text, "")
    if (found[1] if found else None) != (field or None) or set(head + tail) & set("{}"):
        wanted = f"write {{{field}}} once, and no other" if field else "write it with no"
        raise ValueError(f"has the wrong fields; {wanted} braces")
    if not found:
        return Template(head, open_ended=open_ended)

    spec = _SPEC.fullmatch(found[2] or "")
    base = 16 if spec and spec["kind"] in ("x", "X") else 10
    width = int((spec and spec["width"]) or 0)
    if not spec or width > MOST_DIGITS[base] or (base == 16 and not width and not is_reply):
        raise ValueError(
            f"has an unknown number format; write {{{field}}}, {{{field}:06d}}, {{{field}:08X}} "
            f"or {{{field}:.3f}}"
        )
    if is_reply and tail and tail[0] in "0123456789abcdefABCDEF"[: 22 if base == 16 else 10]:
        raise ValueError("has a digit straight after the number; the two could not be told apart")
    decimals = int(spec["decimals"] or 0)
    return Template(head, tail, base, width, decimals, spec["kind"] == "X", open_ended)
