"""The release, and when it was loaded. They stand apart from `__init__`, which imports the modules that need them."""

import time

__version__ = "0.2.0"

# Source files changed after this moment may differ from the code in memory, which the cache has to know.
IMPORTED_AT = time.time()
