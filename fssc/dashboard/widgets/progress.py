"""A progress bar with the current task and an estimate of its remaining time."""

from time import monotonic

from fssc.dashboard.streamlit_internals import Container
from fssc.dashboard.widgets.controls import abort_superseded_run

_INITIAL_DELAY_SECONDS = 0.4
_UPDATE_INTERVAL_SECONDS = 0.15
# The rate of a task that has run for less time is too noisy for an estimate.
_MIN_ELAPSED_SECONDS = 2


def format_approximate_duration(seconds: float) -> str:
    """Format `seconds` as text, rounded to a positive multiple of 5 seconds below 90 and to minutes otherwise.

    >>> format_approximate_duration(3), format_approximate_duration(43), format_approximate_duration(200)
    ('about 5 seconds', 'about 45 seconds', 'about 3 minutes')
    """
    return f"about {max(5, 5 * round(seconds / 5))} seconds" if seconds < 90 else f"about {seconds / 60:.0f} minutes"


class ProgressBar:
    """A throttled listener for `fssc.utils.progress`. Each call also aborts the run if a rerun is pending."""

    def __init__(self, container: Container) -> None:
        self._container = container
        self._next_update_time = monotonic() + _INITIAL_DELAY_SECONDS
        self._displayed_tasks: set[str] = set()
        self._task = ""
        self._start_time = 0.0
        self._start_fraction = 0.0
        self._last_fraction = 0.0

    def __call__(self, task: str, fraction: float | None) -> None:
        abort_superseded_run()
        now = monotonic()
        is_indeterminate = fraction is None
        fraction = min(max(float(fraction or 0), 0.0), 1.0)
        if task != self._task or fraction < self._last_fraction:
            self._task = task
            self._start_time = now
            self._start_fraction = fraction
        self._last_fraction = fraction
        # Once the bar is visible, a new task bypasses the throttling, because it may be a long download.
        is_new_task = bool(self._displayed_tasks) and task not in self._displayed_tasks
        if not (is_indeterminate or is_new_task or now >= self._next_update_time):
            return
        self._displayed_tasks.add(task)
        text = f"{task}…"
        elapsed_seconds = now - self._start_time
        completed_fraction = fraction - self._start_fraction
        if completed_fraction > 0 and elapsed_seconds > _MIN_ELAPSED_SECONDS:
            text += f" {format_approximate_duration(elapsed_seconds * (1 - fraction) / completed_fraction)} left"
        self._container.progress(fraction, text)
        self._next_update_time = now + _UPDATE_INTERVAL_SECONDS
