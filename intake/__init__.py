"""Tables as read, and a plan, to one valid trial: filters, joins and the cell rules."""
