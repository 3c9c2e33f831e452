"""Keeps the strongest distinct stretches.

An alarm cannot wait, but a ranking can: each channel's score is moved back to the centre of its
window, so that all lengths agree on where the stretch is.
"""

from detectors._jit import kernel
from detectors.ensemble._channels import COUNT, FAMILY, RANK
from detectors.ensemble._habits import LEAST_HABITUAL
from detectors.ensemble._profiles import stride_of
from detectors.ensemble._settings import MAX_WINDOW
from detectors.ensemble._state import CELLS, RECENT, TOP_KEPT, Record

_CELL = 16
# A stretch is judged with this many cells on either side.
_BLUR = 3
# A cell is complete once the longest window has passed over it.
_OPEN_CELLS = (MAX_WINDOW // 2 + MAX_WINDOW // 16) // _CELL + 2 + _BLUR
_CELLS_APART = 2 * _BLUR + 1


@kernel
def rank_point(state: Record) -> None:
    model, ranking = state.model, state.ranking
    position = model.past.count - 1
    number = position // _CELL
    cell = ranking.cells[number % CELLS]
    surprise = abs(model.forecast.residuals[position % RECENT])
    if cell.length == 0 or surprise > cell.surprise:
        cell.surprise, cell.length = surprise, max(cell.length, 1)
        known = model.past.moments[position % RECENT]
        cell.at.index, cell.at.time = known.index, known.time
    for c in range(COUNT):
        model.channels[c].cell = max(model.channels[c].cell, model.channels[c].score)
    if model.past.count % _CELL == 0:
        _add_channels(state, number)
        _judge(ranking, number - _OPEN_CELLS)


@kernel
def _add_channels(state: Record, number: int) -> None:
    total = 0.0
    for c in range(COUNT):
        total += RANK[c] if state.options.enabled[FAMILY[c]] else 0.0
    for c in range(COUNT):
        channel = state.model.channels[c]
        score = RANK[c] / total * channel.cell * channel.habitual * LEAST_HABITUAL
        channel.cell = 0.0
        delay = (channel.length + stride_of(channel.length)) // 2
        cell = state.ranking.cells[(number - delay // _CELL) % CELLS]
        if cell.length and state.options.enabled[FAMILY[c]]:
            cell.score += score
            if score > cell.strongest:
                cell.strongest, cell.length = score, channel.length


@kernel
def _judge(ranking: Record, number: int) -> None:
    """Follow the score uphill to a peak, and keep that peak once a valley sets it apart."""
    score, best = 0.0, ranking.cells[number % CELLS]
    for neighbour in range(number - _BLUR, number + _BLUR + 1):
        cell = ranking.cells[neighbour % CELLS]
        score += cell.score / (2 * _BLUR + 1)
        if cell.score > best.score:
            best = cell
    climbing = ranking.climbing
    ranking.cells_since += 1
    if climbing.length and ranking.cells_since >= _CELLS_APART and 2 * score <= climbing.score:
        _keep(ranking)
        ranking.trough = score
    ranking.trough = min(ranking.trough, score)
    if score > (climbing.score if climbing.length else 2 * ranking.trough):
        climbing.at.index, climbing.at.time = best.at.index, best.at.time
        climbing.length, climbing.score, ranking.cells_since = best.length, score, 0
    done = ranking.cells[(number - _BLUR) % CELLS]
    done.score = done.strongest = 0.0
    done.length = 0


@kernel
def _keep(ranking: Record) -> None:
    weakest = 0
    for i in range(TOP_KEPT):
        if ranking.top[i].score < ranking.top[weakest].score:
            weakest = i
    if ranking.climbing.score > ranking.top[weakest].score:
        ranking.top[weakest] = ranking.climbing
    ranking.climbing.length = 0


@kernel
def close_ranking(state: Record) -> None:
    """Judge the open cells by what is known so far."""
    number = (state.model.past.count - 1) // _CELL
    _add_channels(state, number)
    for open_cell in range(number - _OPEN_CELLS, number + 1):
        _judge(state.ranking, open_cell)
    if state.ranking.climbing.length:
        _keep(state.ranking)
