"""Spelling out the symbols that a console's encoding lacks, as in ``gamma = 1 / (2sigma^2)``."""

import codecs
import io
import sys
import unicodedata

_SYMBOLS = {
    "−": "-", "×": "x", "·": "*", "±": "+/-", "≈": "~", "≤": "<=", "≥": ">=", "√": "sqrt ",
    "‖": "||", "…": "...", "½": "1/2", "ℓ": "l", "ö": "o", "λ": "lambda",
}  # fmt: skip
_SCRIPTS = {"<super>": "^", "<sub>": "_"}
_HANDLER = "sketchkern.spell"
_ASCII = "sketchkern_ascii"


def _script(character: str) -> str:
    return _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "")


def _spelt(character: str, before: str = "") -> str:
    if character.isascii() or character in _SYMBOLS:
        return _SYMBOLS.get(character, character)
    if mark := _script(character):
        base = "".join(map(_spelt, unicodedata.normalize("NFKC", character)))
        return base if before and _script(before) == mark else mark + base
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", name]:
            return name.lower() if size == "SMALL" else name.title()
    return ascii(character)[1:-1]


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, places = error.object, range(error.start, error.end)
    return "".join(_spelt(text[i], text[i - 1 : i]) for i in places), error.end


def _find_codec(name: str) -> codecs.CodecInfo | None:
    """Offer ASCII under another name, since click sends UTF-8 to a stream that says ``ascii``."""
    if name != _ASCII:
        return None
    real = codecs.lookup("ascii")
    return codecs.CodecInfo(
        real.encode,
        real.decode,
        incrementalencoder=real.incrementalencoder,
        incrementaldecoder=real.incrementaldecoder,
        name=_ASCII,
    )


codecs.register_error(_HANDLER, _spell)
codecs.register(_find_codec)


def spell_out_symbols() -> None:
    """Make stdout and stderr able to print any text, whatever their encodings."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            name = codecs.lookup(stream.encoding).name
            if not name.startswith("utf"):
                stream.reconfigure(encoding=_ASCII if name == "ascii" else name, errors=_HANDLER)
