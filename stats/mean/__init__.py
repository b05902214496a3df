"""Arm means of a continuous, binary or count outcome: the estimators of Zhao, Ding and Li."""
