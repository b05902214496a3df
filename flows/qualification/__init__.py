"""Does this installation work? Simulated trials against R's stored results, and one through a run and a replay."""
