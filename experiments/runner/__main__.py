import signal
import sys
from pathlib import Path

from ..formats.text import exit_status
from .command import main

signal.signal(signal.SIGTERM, signal.default_int_handler)
sys.exit(exit_status(lambda: main(sys.argv[1:], Path(__file__).resolve().parents[2])))
