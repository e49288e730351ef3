"""Text as people save and type it, and the error that says what is wrong with it."""

import codecs
import difflib
import gzip
import io
import itertools
import math
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

_CHUNK_BYTES = 1 << 20
_LONGEST_LINE = 8_000_000  # In characters. run.json has a whole experiment file on one line.
_LONGEST_WORD_SHOWN = 200
_LONGEST_MESSAGE = 900


class InputError(Exception):
    """Something that the user can put right. The message names the cause."""


def _abridged(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[:most * 2 // 3]}...{text[3 - most // 3:]}"


def _brief(message: str) -> str:
    """A message may quote input of any length."""
    words = (_abridged(word, _LONGEST_WORD_SHOWN) for word in message.split(" "))
    return _abridged(" ".join(words), _LONGEST_MESSAGE)


def exit_status(command: Callable[[], int]) -> int:
    """Runs a command, and turns the errors that are not bugs into one line and an exit status."""
    try:
        return command()
    except InputError as error:
        say(_brief(f"error: {error}"))
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or the flush at exit fails too.
        return 1
    except OSError as error:
        say(_brief(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}"))
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130


def say(message: str) -> None:
    print(message, file=sys.stderr)


def plain_or_gzipped(path: Path) -> Path:
    """The path, or PATH.gz if only that is there."""
    gzipped = path.with_name(path.name + ".gz")
    return gzipped if gzipped.exists() and not path.exists() else path


def read_or_empty(path: Path) -> str:
    """The stripped text of a small file that may be missing, such as one of the kernel or of git."""
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def read_text(path: Path, most_characters: float = math.inf) -> str:
    return "".join(read_lines(path, most_characters))


def read_lines(path: Path, most_characters: float = math.inf) -> Iterator[str]:
    """Those of a UTF-8, UTF-16 or UTF-32 file, without byte-order marks and with Unix line ends."""
    rest, lines, characters = "", 0, 0
    for piece in _decoded(path):
        if (characters := characters + len(piece)) > most_characters:
            raise InputError(f"{path}: the file is longer than the limit of {most_characters:,} characters")
        *whole, rest = (rest + piece.replace("\ufeff", "")).split("\n")
        yield from (line + "\n" for line in whole)
        lines += len(whole)
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{path}:{lines + 1}: the line is longer than the limit of {_LONGEST_LINE:,} "
                             "characters")
    # A power cut can leave zeros at the end of a file, and a DOS tool its end-of-file mark.
    if last := rest.rstrip("\0\x1a"):
        yield last


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            while chunk := source.read(_CHUNK_BYTES):
                yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error})") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _decoded(path: Path) -> Iterator[str]:
    chunks = _chunks(path)
    first = next(chunks, b"")
    encoding, line = _encoding(first), 1
    # It is never told of the end, so that a character cut in half by a kill costs only the last line.
    characters = codecs.getincrementaldecoder(encoding)()
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    for chunk in itertools.chain([first], chunks):
        try:
            piece = line_ends.decode(characters.decode(chunk))
        except UnicodeDecodeError as error:
            line += line_ends.decode(error.object[:error.start].decode(encoding, "replace"), True).count("\n")
            raise InputError(f"{path}:{line}: this is not {encoding} text; save the file as UTF-8") from error
        line += piece.count("\n")
        yield piece
    yield line_ends.decode("", True)


def _encoding(data: bytes) -> str:
    for encoding in ("UTF-32-LE", "UTF-32-BE", "UTF-16-LE", "UTF-16-BE"):
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    start = data[:64]  # Without a mark, UTF-16 shows by the zero in each ASCII character.
    for offset, encoding in ((1, "UTF-16-LE"), (0, "UTF-16-BE")):
        if start[offset::2].count(0) > len(start) / 4 and start[1 - offset::2].count(0) < len(start) / 8:
            return encoding
    return "UTF-8"


def make_folder(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is not a folder")
    path.mkdir(parents=True, exist_ok=True)


def replace_file(path: Path, data: bytes) -> None:
    """Writes a file whole or not at all, so that a kill or a full disk leaves the old one."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def snake_case(name: str) -> str:
    """' Key range', 'KEY-RANGE' and '--key-range' all give 'key_range'."""
    return re.sub(r"[\s_-]+", "_", name.lower()).strip("_")


def one_line(text: str) -> str:
    """The text on one line, without the control characters that a terminal would obey."""
    return " ".join("".join(char if char.isprintable() else " " for char in text).split())


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _similar(wanted: str, names: list[str]) -> list[str]:
    return (difflib.get_close_matches(wanted, names, n=1)
            + [other for other in names if wanted and other.startswith(wanted)])


def unknown(kind: str, name: str, known: Iterable[str],
            suggest: Callable[[str, list[str]], list[str]] = _similar) -> InputError:
    """The error for a name that is not there, with the one that was probably meant."""
    names = sorted(set(known))
    if close := suggest(snake_case(name[:_LONGEST_WORD_SHOWN]), names):
        return InputError(f"unknown {kind} {name!r}; did you mean {close[0]!r}?")
    return InputError(f"unknown {kind} {name!r}; the choices are: {', '.join(names) or 'none'}")
