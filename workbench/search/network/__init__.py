"""The search of a network under optimal routing. Read it from the bottom up:

- ``parts`` says what each failure takes away, and ``decide`` finds a routing or a cut for one scenario.
- ``visit`` searches the boxes of one region, depth first on a ``stack``. ``policy`` proves most of them safe at once,
  and ``booking`` adds what is proven to the region's account in ``regions``.
- ``waves`` chooses which regions to visit next, and deals them into ``tasks`` for the cores.
- ``search`` is the engine. It adds one shortcut, the ``frontier`` method.
"""
