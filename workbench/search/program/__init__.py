"""The search of a general program.

``search`` is the engine, and ``partition`` is the state that it advances. ``odds`` has the probabilities, and ``boxes``
the record of boxes. ``splitting`` makes boxes, ``risks`` and ``measures`` measure them, and ``sampling`` draws from
them. ``certificates`` is what is saved. ``convolution/`` is a shortcut, and all the rest works without it.
"""
