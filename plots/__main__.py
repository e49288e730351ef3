import sys

from experiments.formats.text import exit_status

from .command import main

sys.exit(exit_status(lambda: main(sys.argv[1:])))
