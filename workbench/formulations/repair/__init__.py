"""From any values of a plan or a policy to a cover. Nothing here trusts a solver."""
