"""The garbage collector's threshold in trialflow's own processes. It imports nothing, so `--help` stays quick."""

# The libraries make millions of objects that live to the end. Searching them for cycles, again and again while they
# load, is a large part of a short run.
YOUNG_OBJECTS = 200_000
