import sys

from rdmcvx.cli import main

sys.exit(main())
