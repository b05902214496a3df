"""What a plan's reader may know of the imputation without loading its compiled code."""

# Of chained equations, where the missing values are not monotone.
CYCLES = 10
