"""Certified bounds and estimates by searching boxes of scenarios."""
