"""Loads two plug-ins, and has each write while the other reads. Prints the schemes that pass."""
import _ctypes
import ctypes
import itertools
import signal
import sys
from collections.abc import Iterator

Meanwhile = ctypes.CFUNCTYPE(None)


class Scheme(ctypes.Structure):
    _fields_ = [("name", ctypes.c_char_p),
                ("make", ctypes.CFUNCTYPE(ctypes.c_void_p)),
                ("read", ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_void_p, Meanwhile)),
                ("write", ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_void_p))]


def schemes_of(plug_in: ctypes.CDLL) -> Iterator[Scheme]:
    plug_in.scheme_at.restype = ctypes.POINTER(Scheme)
    found = (plug_in.scheme_at(ctypes.c_size_t(index)) for index in itertools.count())
    return (each.contents for each in itertools.takewhile(bool, found))


def share_a_domain(maker: Scheme, reader: Scheme, writer: Scheme) -> None:
    world = maker.make()
    bounded = []
    assert reader.read(world, Meanwhile(lambda: bounded.append(writer.write(world)))), "a held node was freed"
    assert bounded == [True], "the garbage piled up"


def main() -> None:
    first, second = (ctypes.CDLL(path, ctypes.RTLD_LOCAL) for path in sys.argv[1:])
    for one, other in zip(schemes_of(first), schemes_of(second)):
        share_a_domain(one, one, other)
        share_a_domain(one, other, one)
    # The signal handler is the first one's.
    _ctypes.dlclose(first._handle)
    signal.raise_signal(signal.SIGURG)
    for each in schemes_of(second):
        share_a_domain(each, each, each)
        print(each.name.decode())


if __name__ == "__main__":
    main()
