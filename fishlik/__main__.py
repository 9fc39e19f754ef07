import sys

from fishlik.cli import main

sys.exit(main())
