"""What each step of a program's search counts as, in nominal seconds. Counted work, unlike time, repeats."""

NEW_SOLVER = 2e-3
SIMPLEX = 7e-4  # a solve and the check of its answer
PIVOT_ENTRY = 2e-8  # a pivot, for each entry of the matrix
SETUP_PIVOTS = 10  # a warm start costs as much as this many
INTERIOR = 8e-4
NEWTON_ENTRY = 4e-7  # an interior-point iteration, for each entry of the matrix
NEWTON_PSD = 1e-9  # and for the fifth power of each semidefinite block's order
CUT = 1e-3
RESPONSE = 2e-3
PRICING = 3e-4  # the rows of a balance
LOOK_UP = 2e-7
REGION = 1e-9  # passing over one region in a look-up
BATCH = 2e-5  # a call of a kernel
STEP = 6e-10  # of a kernel's inner loop
BOX_PASSES = 50  # over a box's columns, beside one for each row of its region
TABLE_ROW = 1e-8  # summing the masses
CONVOLUTION = 1e-4
CELL = 4e-9  # of a convolution, for each part
