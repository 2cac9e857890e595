"""The paper's study: cover the event, measure the cover on each slice, and compare with baselines."""

from workbench.networks.protection import g_cuts, gen_r3
from workbench.networks.protection_rlt import worst_case_mlu
from workbench.networks.protection_slack import slack_mlu
from workbench.study.baselines import enumeration, monte_carlo
from workbench.study.measures import pipeline

__all__ = ["enumeration", "g_cuts", "gen_r3", "monte_carlo", "pipeline", "slack_mlu", "worst_case_mlu"]
