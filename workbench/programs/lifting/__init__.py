"""From a model that is polynomial in x to one that is affine in x. ``lift.lift`` is the way in.

``switching`` removes the products that need no new variable, and ``products`` lists the others. ``ranges`` finds limits
for them, with the LPs of ``relaxation`` and the argument of ``potentials``. ``lift`` then writes McCormick's rows.
"""
