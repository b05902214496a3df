"""An analysis plan: its tables, the columns that they name, and the rules between their keys."""
