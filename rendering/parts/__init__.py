"""The parts of a trial's report: result tables to sections of a document."""
