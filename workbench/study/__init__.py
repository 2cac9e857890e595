"""The paper's study: cover the event, measure the cover on each slice, and compare with baselines."""

from workbench.study.baselines import enumeration, monte_carlo
from workbench.study.cover_and_measure import pipeline
from workbench.study.protection import g_cuts, gen_r3
from workbench.study.slack import slack_mlu
from workbench.study.worst_case import worst_case_mlu

__all__ = ["enumeration", "g_cuts", "gen_r3", "monte_carlo", "pipeline", "slack_mlu", "worst_case_mlu"]
