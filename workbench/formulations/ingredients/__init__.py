"""The data that the formulations are made from: arcs and outages, monomials and domains, and checks of input."""
