"""`python -m droc`"""

import sys

from droc.cli import main

sys.exit(main())
