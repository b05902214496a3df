"""Every step as a Prefect task. Its name is the one that audit.jsonl records, so a task is not renamed.

A task is given a `Job`, which holds the step's arguments where Prefect does not see them. The flows say which tasks
are cached, and `analysis/steps.py` has the order of the statistical ones.
"""

from prefect import task

from ..analysis import other_harms
from ..analysis import steps as analysis
from ..audit import inputs
from ..rendering import report
from ..rendering.simulation import report as simulation_report
from ..simulation import looks, rejections, sample_size, trials
from . import simulation, steps
from .jobs import TASK_OPTIONS, Job, TaskResult

# A run


@task(name="read", **TASK_OPTIONS)
def read(job: Job) -> TaskResult:
    return job.run(steps.read)


@task(name="validate", **TASK_OPTIONS)
def validate(job: Job) -> TaskResult:
    return job.run(inputs.validate)


@task(name="build_covariates", **TASK_OPTIONS)
def build_covariates(job: Job) -> TaskResult:
    return job.run(analysis.build_covariates)


@task(name="impute", **TASK_OPTIONS)
def impute(job: Job) -> TaskResult:
    return job.run(analysis.impute)


@task(name="fit_missingness", **TASK_OPTIONS)
def fit_missingness(job: Job) -> TaskResult:
    return job.run(analysis.fit_missingness)


@task(name="fit_propensity", **TASK_OPTIONS)
def fit_propensity(job: Job) -> TaskResult:
    return job.run(analysis.fit_propensity)


@task(name="estimate", **TASK_OPTIONS)
def estimate(job: Job) -> TaskResult:
    return job.run(analysis.estimate)


@task(name="jackknife", **TASK_OPTIONS)
def jackknife(job: Job) -> TaskResult:
    return job.run(analysis.jackknife)


@task(name="bootstrap", **TASK_OPTIONS)
def bootstrap(job: Job) -> TaskResult:
    return job.run(analysis.bootstrap)


@task(name="cross_check", **TASK_OPTIONS)
def cross_check(job: Job) -> TaskResult:
    return job.run(analysis.cross_check)


@task(name="tabulate", **TASK_OPTIONS)
def tabulate(job: Job) -> TaskResult:
    return job.run(analysis.tabulate)


@task(name="tabulate_harms", **TASK_OPTIONS)
def tabulate_harms(job: Job) -> TaskResult:
    return job.run(analysis.tabulate_harms)


@task(name="describe", **TASK_OPTIONS)
def describe(job: Job) -> TaskResult:
    return job.run(analysis.describe)


@task(name="tabulate_other_harms", **TASK_OPTIONS)
def tabulate_other_harms(job: Job) -> TaskResult:
    return job.run(other_harms.tabulate_other_harms)


@task(name="draw_figures", **TASK_OPTIONS)
def draw_figures(job: Job) -> TaskResult:
    return job.run(report.draw_figures)


@task(name="compare", **TASK_OPTIONS)
def compare(job: Job) -> TaskResult:
    return job.run(steps.compare)


@task(name="render", **TASK_OPTIONS)
def render(job: Job) -> TaskResult:
    return job.run(report.render)


@task(name="seal", **TASK_OPTIONS)
def seal(job: Job) -> TaskResult:
    return job.run(steps.seal)


# A simulation


@task(name="prepare", **TASK_OPTIONS)
def prepare(job: Job) -> TaskResult:
    return job.run(simulation.prepare)


@task(name="simulate_block", **TASK_OPTIONS)
def simulate_block(job: Job) -> TaskResult:
    return job.run(trials.simulate_block)


@task(name="reject_in_block", **TASK_OPTIONS)
def reject_in_block(job: Job) -> TaskResult:
    return job.run(rejections.reject_in_block)


@task(name="plan_in_block", **TASK_OPTIONS)
def plan_in_block(job: Job) -> TaskResult:
    return job.run(looks.plan_in_block)


@task(name="monitor_in_block", **TASK_OPTIONS)
def monitor_in_block(job: Job) -> TaskResult:
    return job.run(looks.monitor_in_block)


@task(name="large_trial", **TASK_OPTIONS)
def large_trial(job: Job) -> TaskResult:
    return job.run(sample_size.large_trial)


@task(name="render", **TASK_OPTIONS)
def render_simulation(job: Job) -> TaskResult:
    return job.run(simulation_report.render)


@task(name="save", **TASK_OPTIONS)
def save(job: Job) -> TaskResult:
    return job.run(simulation.save)
