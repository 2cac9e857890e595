"""The model of counted work: what each operation of a search takes on one core, in nominal seconds.

Searches share out their effort by these counts and never by the clock, so a run gives the same digits on any machine.
The figures were fitted to profiles. A wrong one costs speed, but no bound depends on it.
"""

# A network under optimal routing.
ARC = 1e-8  # the passes over one arc that setting up a scenario takes
BOX = 1e-6  # the bookkeeping of a box; other effort is often given in such boxes
BOX_ARC = 1e-8  # and more for each arc
OVERLOADED_BOX = 2.0  # booking one, in boxes
NEXT_BOX = 6.0  # what opening one is expected to take, with its detours and its policy, in boxes
NODE = 4e-8  # settling a node in the search for a detour
JUNCTION = 6e-8  # the same in a protection policy, where a whole chain is one hop
HOP = 2e-8  # weighing one of its detours on one chain
DEMAND = 5e-11  # testing whether one demand crosses a cut
STORED = 3e-9  # scoring one stored cut or routing
FRONTIER_TURN = 2e-4  # taking one link in the frontier method
FRONTIER_STATE = 6e-7  # and each state at that link
LP = 0.01  # an exact solve
LP_STEPS = 750  # which also takes as long as so many Frank-Wolfe steps

# ECMP, for each arc and destination.
ECMP_ROUTING = 4e-9  # from the intact paths
ECMP_REROUTING = 1.5e-9  # from the paths of the box that this one was split from

# A stack, for each matrix.
STACKED_DEMAND = 6e-10  # sending one demand, or adding it to a need
STACKED_ARC = 2e-9  # looking at one load
# And for each corner of its boxes.
CORNER = 4e-5  # the calls that one routing, cut or solve takes
TREE = 1.5e-8  # a tree of shortest paths, for each arc

# Cases.
WAKING = 1e-3  # making a case's engine
CASE = 1e-2  # what a case is expected to take before it has begun
SORTING = 2e-6  # drawing a row and handing it to its case

# Cuts as half-spaces.
CUT_ENTRY = 1e-9  # one entry in a pass over an array
DRAWN_ENTRY = 3e-8  # one state of one part, in a draw or in a law to draw from
COUNTED_WEIGHT = 1e-6  # adding one weight to a convolution
NEW_CUT = 1e-4  # taking one into the library
UNION_BOX = 1.5e-4  # splitting a box of the union
SCOUTING = 2e-3  # setting up a round
PROBED_PART = 3e-5  # one part of a round's far probes
FIRST_GUESS = 1e-2  # what a first solve is expected to take

# An event: one scenario in the user's function, whose true cost cannot be known.
TEST = 2e-5
VECTORIZED_TEST = 1e-6

# A program.
NEW_SOLVER = 2e-3
INTERIOR = 8e-4
NEWTON_ENTRY = 4e-7  # an interior-point iteration, for each entry of the matrix
NEWTON_PSD = 1e-9  # and for the fifth power of each semidefinite block's order
CUT = 3  # checking multipliers and storing their cut, in checks of a solution
REFINEMENT = 3  # of a solution by its basis, likewise
TIDYING = 20  # of one that still fails its check, likewise
PRICING = 3e-4  # the rows of a balance
LOOK_UP_PASSES = 3  # for each column of a scenario that is looked up
REGION_PASSES = 3  # for each region that it is held against
ROW_PASSES = 12  # for each row of those that is summed, beside two for each term
BATCH = 2e-5  # a call of a kernel
STEP = 6e-10  # of a kernel's inner loop
BOX_PASSES = 50  # over a box's columns, beside one for each row of its region
TABLE_ROW = 1e-8  # summing the masses
CONVOLUTION = 1e-4
CELL = 4e-9  # of a convolution, for each part


def frank_wolfe_step(nodes: int, arcs: int, shortcuts: int, triangles: float) -> float:
    """Measuring the shortcuts, sweeping them for every destination, and mixing the routings."""
    return 8e-6 + 1e-9 * triangles + 1.3e-9 * shortcuts * nodes + 2e-7 * arcs


def simplex(rows: int, variables: int, entries: int, pivots: int) -> float:
    """A warm solve of a program's LP."""
    return 6e-5 + 2e-7 * rows + 4e-7 * variables + pivots * (3e-6 + 1e-9 * entries + 4e-8 * min(rows, variables))


def check(size: int, entries: int) -> float:
    """Substituting a solution into such a program."""
    return 6e-5 + 1e-8 * size + 4e-9 * entries


def safe_region(entries: int) -> float:
    """Making and storing the rows of a safe region, from a dense matrix with this many entries."""
    return 3e-4 + 4e-8 * entries


def response(entries: int) -> float:
    """A solution's response to x and its safe region, if the system has so many rows times columns."""
    return 2e-3 + 5e-8 * entries


def meeting(entries: int) -> float:
    """Choosing a cut to build a region beside, from cuts with so many entries in all."""
    return 1e-4 + 2e-8 * entries


def lp_round(iterations: int, nonzeros: int) -> float:
    return 1e-3 + 2e-9 * iterations * nonzeros
