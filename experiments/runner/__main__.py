import sys
from pathlib import Path

from ..formats.text import exit_status
from .command import main
from .execution import interrupts

interrupts.install()
sys.exit(exit_status(lambda: main(sys.argv[1:], Path(__file__).resolve().parents[2])))
