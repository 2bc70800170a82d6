"""The largest tables that are read, and how many rows are held at once."""

# Rows are streamed in blocks, and worked on a column at a time. Larger blocks set off the garbage collector.
BLOCK_ROWS = 256

MAX_TABLE_BYTES = 8 * 2**30
MAX_COLUMNS = 16_384
# Curves and life tables are held whole.
MAX_SMALL_TABLE_BYTES = 64 * 2**20
# XML takes tens of times its size in memory. The Society of Actuaries' largest table is under 1 MB.
MAX_XML_BYTES = 8 * 2**20
