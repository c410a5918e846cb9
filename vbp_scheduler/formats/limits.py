"""The largest input that is read. Anything larger is refused before memory is spent on it."""

HOSTS = 100_000
VMS = 2_000_000
DIMENSIONS = 64
ZONES_BY_HOSTS = 200_000_000  # a problem has a flag for each pair

# These apply to a file after gunzip. Spreadsheets may save a million empty rows, so more lines than
# VMs are allowed.
FILE_BYTES = 512 * 2**20
FILE_LINES = 5_000_000
LINE_BYTES = 2**17
HEADER_WITHIN = 200  # lines

# The load table is streamed, so only its samples take memory: four bytes each.
LOAD_SAMPLES = 2**30
LOAD_LINE_CHARACTERS = 2**26
