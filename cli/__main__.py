import sys

from plantwatch.cli.main import main

sys.exit(main())
