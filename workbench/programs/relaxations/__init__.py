"""The paper's relaxations of a program: policies, the hierarchy, moment bounds and covers."""
