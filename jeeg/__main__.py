import sys

from jeeg.cli import main

sys.exit(main())
