"""Reading networks, their traffic and the options of a plan, from files and from Python's objects.

``load`` is the way in. ``sources`` hands each source to its reader, which fills a ``Draft``: a network with gaps. One
``Reading`` goes along, with the arguments that say how to read and with all that has been assumed so far. Each room
uses only those above it:

=========  ==========================================================================
cells      what one cell says: a number with its unit, a price, or yes or no
columns    which role a titled column plays, and what an unread one may hold
sheets     rows of cells from files and objects, and which sheet holds what
roles      links, nodes, failure probabilities and risk groups, from their columns
traffic    demands as lists, matrices and objects, and series of matrices
graphs     GML, GraphML, node-link JSON, networkx, SNDlib and REPETITA
building   from the draft to a network: its shape, the arguments, the traffic's scale
=========  ==========================================================================

Two rules hold for every role.

1. If two columns could play a role, or a default would stand in while something that may hold the value lies unread,
   we *ask*: an ``InputError`` names the column and the argument that decides.
2. Whatever is still unread, and holds quantities or yes and no, goes into ``Network.unread``, which every result
   names beside its number.
"""
