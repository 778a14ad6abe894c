"""Sizes past which input is refused. All are well above a national network over 150 years."""

STATIONS = 200_000
ROWS = 250_000_000
TARGETS = 1_000_000
FIRST_YEAR = 1750
LOWEST_M, HIGHEST_M = -500, 9000  # of any elevation
LINE_BYTES = 100_000
UNPACKED_BYTES = 16 * 2**30
# Weather tables pack some 5 to 40 times. Small files may pack further without doing harm.
PACKING_RATIO = 200
PACKING_ALLOWANCE_BYTES = 64 * 2**20
PACKING_DEPTH = 3
# Kriging inverts a matrix with a row for each station.
KRIGING_STATIONS = 5_000
