"""When a classic series trains, and what starting again or a change of settings keeps."""

from detectors.classic._findings import Fault
from detectors.classic._history import History
from detectors.classic._peaks import Peaks
from detectors.classic._state import State
from detectors.classic._training import Members, Trained, fewest_values, most_values
from detectors.ensemble import Settings, Training
from detectors.sampling import GAP, assess_warm_up

# With `train="auto"` the half that is fitted to grows by a gap at a time, up to this.
_LONGEST_AUTO_FIT = 2048


def values_needed(state: State) -> int:
    """How many more until a series that is not trained next tries to."""
    settings = state.settings
    if settings.train == "auto":
        wanted = (state.learned // (2 * GAP) + 1) * 2 * GAP
    else:
        wanted = settings.train
    return max(max(wanted, fewest_values(settings)) - state.learned, 1)


def train_if_enough(state: State, members: Members) -> None:
    settings, values = state.settings, state.history.values
    if state.learned < fewest_values(settings):
        return
    if settings.train == "auto":
        verdict = assess_warm_up(
            values[: len(values) // 2], settings.window, limit=_LONGEST_AUTO_FIT
        )
        state.training = Training(verdict.curve, verdict.reason if verdict.enough else None)
    elif state.learned >= settings.train:
        state.training = Training((), "had the number of points that it was set to learn")
    if state.training.stopped:
        train(state, members)


def train(state: State, members: Members) -> None:
    history = state.history
    values = history.values[-most_values(state.settings) :].copy()
    state.trained = Trained.on(values, history.count, members, state.settings)
    history.period = state.trained.period


def values_kept(state: State) -> int:
    """How long the history must be."""
    if state.trained is None:
        return most_values(state.settings)
    longest = max(member.span for member in state.trained.members.values())
    return max(state.settings.history, longest + state.history.reach)


def open_faults(state: State) -> list[Fault]:
    """Every alarm that has been raised and not resolved."""
    faults, readings = list(state.interrupted), state.readings
    if state.anomaly and state.anomaly.fault.raised:
        faults.append(state.anomaly.fault)
    if readings.stuck.is_open:
        faults.append(Fault.of_rule("stuck", readings.stuck))
    if readings.out_of_range.is_open:
        faults.append(Fault.of_rule("out_of_range", readings.out_of_range))
    return faults


def forget(state: State, is_counter: bool) -> None:
    """Begin to learn again, as the values now mean something else."""
    _untrain(state)
    readings = state.readings
    readings.counter.is_active, readings.changes = is_counter, 0
    readings.runs.clear()
    state.history, state.learned, state.peaks = History(), 0, Peaks()


def reconfigure(state: State, settings: Settings, members: Members) -> None:
    old, trained, history = state.settings, state.trained, state.history
    state.settings, is_counter = settings, state.readings.counter.is_active
    if not finds_counter(settings) and bool(settings.counter) != is_counter:
        forget(state, not is_counter)
    elif trained is None:
        if settings.train != "auto":
            train_if_enough(state, members)
    elif len(trained.values) < fewest_values(settings):
        _untrain(state)
        history.period, state.learned = 0, len(history.values)
        train_if_enough(state, members)
    elif _is_same_model(old, settings):
        trained.set_sigmas(settings.sigmas)
    else:
        state.trained = Trained.on(trained.values, trained.end, members, settings)
        since = history.between(max(trained.end, history.oldest), history.count)
        for member in state.trained.members.values():
            member.score(state.trained.rounded(since))
    history.keep(values_kept(state))


def finds_counter(settings: Settings) -> bool:
    return settings.counter is None and settings.valid_range is None


def _is_same_model(old: Settings, new: Settings) -> bool:
    is_same_size = (old.window, old.history) == (new.window, new.history)
    return is_same_size and set(old.detectors) == set(new.detectors)


def _untrain(state: State) -> None:
    state.interrupted = open_faults(state)
    state.readings.stuck.clear()
    state.readings.out_of_range.clear()
    state.trained, state.anomaly, state.training = None, None, Training((), None)
