"""Tables as read, and a plan, to one valid trial (`assemble.py`), or to a draft of a plan (`drafting/`).

Each room imports only those before it: `cells/`, `derived/`, `kinds/`, `patients/`, `records.py`.
"""
