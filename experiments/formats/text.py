"""Text as people save and type it, and the error that says what is wrong with it."""

import codecs
import difflib
import gzip
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path


class InputError(Exception):
    """Something that the user can put right. The message names the cause."""


def exit_status(command: Callable[[], int]) -> int:
    """Runs a command, and turns the errors that are not bugs into one line and an exit status."""
    try:
        return command()
    except InputError as error:
        say(f"error: {error}")
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or the flush at exit fails too.
        return 1
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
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


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, without byte-order marks and with Unix line ends."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error})") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    encoding = _encoding(data)
    try:
        # Incrementally, so that a character cut in half by a kill costs only the last line.
        text = codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeDecodeError as error:
        line = _unix_lines(data[:error.start].decode(encoding, "replace")).count("\n") + 1
        raise InputError(f"{path}:{line}: this is not {encoding} text; save the file as UTF-8") from error
    # A power cut can leave zeros at the end of a file, and a DOS tool its end-of-file mark.
    return _unix_lines(text).replace("\ufeff", "").rstrip("\0\x1a")


def _unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for encoding in ("UTF-32-LE", "UTF-32-BE", "UTF-16-LE", "UTF-16-BE"):
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    start = data[:64]  # Without a mark, UTF-16 shows by the zero in each ASCII character.
    for offset, encoding in ((1, "UTF-16-LE"), (0, "UTF-16-BE")):
        if start[offset::2].count(0) > len(start) / 4 and start[1 - offset::2].count(0) < len(start) / 8:
            return encoding
    return "UTF-8"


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


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not there, with the one that was probably meant."""
    names = sorted(set(known))
    wanted = snake_case(name)
    close = difflib.get_close_matches(wanted, names, n=1)
    close += [other for other in names if wanted and other.startswith(wanted)]
    if close:
        return InputError(f"unknown {kind} {name!r}; did you mean {close[0]!r}?")
    return InputError(f"unknown {kind} {name!r}; the choices are: {', '.join(names) or 'none'}")
