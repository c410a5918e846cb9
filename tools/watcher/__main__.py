"""``python -m tools.watcher``: add Watcher to the running test cloud."""

import sys

from tools.cloud import processes
from tools.watcher import services

try:
    services.up()
except processes.CloudError as error:
    sys.exit(str(error))
print("Watcher is up.")
