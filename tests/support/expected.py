"""A plan's results, held against the tables that another program wrote for it, as `trialflow qualify` holds them."""

from trialflow.flows.qualification.comparison import analyse_case, compare_table


def results_of(folder):
    return analyse_case(folder).results


def assert_agreement(ours, path, tolerance):
    rows = compare_table("estimates", ours, path, tolerance).rows
    beyond = [f"{row.key}: {row.differences}" for row in rows if row.differences]
    assert not beyond, "\n".join([f"{path.name} differs by more than {tolerance:g}:", *beyond])
