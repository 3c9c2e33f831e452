"""Twelve more situations that end in a fault. Deadlines and allowances are model-labelled.

An allowance is about one alarm a week, plus the harmless events that the case names. Slow, quiet
signals that run for many months are allowed fewer.
"""

import numpy as np
from numpy.random import Generator

# isort: split
from benchmarks._new_kinds.making import (
    DAY,
    HOUR,
    MINUTE,
    Case,
    by_hour,
    deliver,
    during,
    follow,
    hiss,
    in_steps,
    meander,
    on_weekdays,
    onset,
    ticks,
)


def encoder_cable_chafes(random: Generator) -> Case:
    """A winder's metres a minute at 10 Hz; a worn cable drops pulses every few seconds.
    Due in a minute. Allowed 3: slowing for a splice, speeding up after it, and one other."""
    times = ticks(14 * HOUR + 22 * MINUTE, 0.1, start=14 * HOUR)
    fault = times[random.integers(11_400, 11_800)]
    splice = times[0] + random.uniform(7, 10) * MINUTE
    speed = 240 - 150 * (onset(times, splice, 20) - onset(times, splice + 70, 30))
    speed *= 1 + 0.004 * np.sin(np.cumsum(speed) / 600) + meander(random, times, 8, 0.003)
    drops = (times == fault) | ((times > fault) & (random.random(len(times)) < 0.03))
    speed *= np.where(drops, random.uniform(0.35, 0.8, len(times)), 1)
    speed = in_steps(speed + hiss(random, times, 0.4), 0.25)
    return deliver(random, times, speed, fault=fault, within=MINUTE, spare=3, delay=0.01)


def neutral_works_loose(random: Generator) -> Case:
    """Mains volts every 10 s, with tap changes and motor starts; then they lurch by 15 either way
    as loads switch. Due in 30 minutes. Allowed 4: the first two dips, a tap change, one other."""
    times = ticks(3.85 * DAY, 10)
    fault = 3 * DAY + random.uniform(17, 18.5) * HOUR
    volts = by_hour(times, {3: 236, 8: 232, 13: 234, 18.5: 230, 23: 234})
    volts += meander(random, times, 15 * MINUTE, 0.6) + hiss(random, times, 0.25)
    for day in range(4):
        volts += 2.8 * during(times, day * DAY + random.uniform(6.5, 8) * HOUR, 14.5 * HOUR)
    volts -= (random.random(len(times)) < 0.0008) * random.uniform(3, 6, len(times))
    switchings = np.cumsum(random.random(len(times)) < 0.15)
    imbalance = np.clip(random.normal(0, 12, switchings[-1] + 1), -28, 28)[switchings]
    volts = in_steps(volts + imbalance * (times >= fault), 0.1)
    return deliver(random, times, volts, fault=fault, within=30 * MINUTE, spare=4, loss=0.01)


def heap_thrashes(random: Generator) -> Case:
    """Megabytes of heap every 30 s, a sawtooth from 600 to 1,800; then collections free almost
    nothing and it hugs the top. Due in an hour. Allowed 3: two first collections, one other."""
    times = ticks(4.75 * DAY, 30)
    fault = 4 * DAY + random.uniform(11, 14) * HOUR
    allocated = by_hour(times, {3: 12, 10: 45, 17: 50, 22: 20}) * random.gamma(6, 1 / 6, len(times))
    live = 600 + meander(random, times, 4 * HOUR, 35) + 1100 * onset(times, fault, 15 * MINUTE)
    heap = np.empty(len(times))
    used = 900.0
    for index, more in enumerate(allocated):
        used += more
        if used > 1800:
            used = min(live[index] + random.uniform(0, 50), random.uniform(1740, 1790))
        heap[index] = round(used)
    return deliver(random, times, heap, fault=fault, within=HOUR, spare=3, loss=0.002, delay=0.3)


def filler_head_clogs(random: Generator) -> Case:
    """Grams of each jar from an eight-head filler; then every eighth is 25 g light.
    Due in 10 minutes. Allowed 5: two stray empty jars, two line stops, and one other."""
    waits = random.uniform(1.9, 2.1, 11_000)
    waits[[random.integers(2500, 3500), random.integers(6500, 7500)]] = 9 * MINUTE, 24 * MINUTE
    times = 6 * HOUR + np.cumsum(waits)
    head = np.arange(len(times)) % 8
    grams = 454 + random.normal(0, 0.5, 8)[head] + meander(random, times, HOUR, 0.7)
    grams += hiss(random, times, 1.3)
    grams[[random.integers(1000, 5000), random.integers(5000, 9500)]] = 0
    fault = times[10_403]
    grams -= ((head == 3) & (times >= fault)) * random.normal(25, 4, len(times))
    return deliver(random, times, in_steps(grams, 0.5), fault=fault, within=10 * MINUTE, spare=5)


def heat_pump_ices_up(random: Generator) -> Case:
    """An outdoor coil's degrees every 2 minutes, thawed every hour or two; the thaws stop and it
    sinks by 12. Due in 6 hours. Allowed 4: the first two thaws, and two others."""
    times = ticks(15 * DAY, 2 * MINUTE)
    thaws = np.cumsum(random.uniform(60, 120, 400)) * MINUTE
    thaws = thaws[thaws < 14.4 * DAY]
    fault = thaws[-1] + 2 * HOUR
    air = by_hour(times, {6: -1.5, 14: 3}) + follow(meander(random, times, DAY, 1.6), times, HOUR)
    frosting = times - np.append(-HOUR, thaws)[np.searchsorted(thaws, times, side="right")]
    coil = air - 5 - 14 * np.tanh(frosting / (7 * HOUR))
    coil = np.where(frosting < 7 * MINUTE, 16 + hiss(random, times, 2), coil)
    coil = in_steps(follow(coil, times, 100) + hiss(random, times, 0.15), 0.1)
    return deliver(random, times, coil, fault=fault, within=6 * HOUR, spare=4, loss=0.004, delay=3)


def routes_are_filtered(random: Generator) -> Case:
    """Prefixes from a BGP peer every 5 minutes, slowly growing; a bad filter drops 4% of them.
    Due in 30 minutes. Allowed 6: two resets of the peering, and four others."""
    times = ticks(29 * DAY, 5 * MINUTE)
    fault = 28 * DAY + random.uniform(9, 16) * HOUR
    routes = 948_000 + 140 * times / DAY + meander(random, times, 8 * HOUR, 160)
    routes += 30 * random.standard_t(4, len(times))
    for start in random.uniform(0, 27 * DAY, 10):
        routes -= random.uniform(150, 600) * during(times, start, random.uniform(0.2, 3) * HOUR)
    for day in (8, 19):
        reset = int(np.searchsorted(times, day * DAY + random.uniform(1, 4) * HOUR))
        routes[reset : reset + 2] *= [0, random.uniform(0.5, 0.9)]
    routes = np.round(routes * np.where(times < fault, 1, 0.96))
    return deliver(random, times, routes, fault=fault, within=30 * MINUTE, spare=6, delay=6)


def broilers_stop_drinking(random: Generator) -> Case:
    """A shed's litres a day, rising through each flock; the eighth falls ill at 26 days and drinks
    40% less. Due by the third low day. Allowed 7: two clear-outs, two arrivals, three others."""
    ages = np.concatenate([np.arange(-random.integers(7, 11), 39.0) for _ in range(8)])[7:-7]
    times = ticks(len(ages) * DAY, DAY) + 7 * HOUR
    litres = np.where(ages < 0, 0, 350 + 175 * ages)
    litres *= np.exp(meander(random, times, 5 * DAY, 0.035) + hiss(random, times, 0.02))
    litres += (ages == -5) * random.uniform(500, 900, len(times))  # washing down
    litres[-6:] *= [0.75, 0.6, 0.55, 0.52, 0.5, 0.5]
    return deliver(
        random, times, in_steps(litres, 10), fault=times[-6], within=2 * DAY, spare=7, delay=900
    )


def lift_shuttles_by_itself(random: Generator) -> Case:
    """An office lift's total trips every 10 minutes; a stuck call keeps it at rush-hour pace all
    evening. Due in 4 hours. Allowed 6: the first weekend, a service visit, and four others."""
    times = ticks(31.25 * DAY, 10 * MINUTE)
    fault = 30 * DAY + 19 * HOUR
    working = {6: 0.1, 8.5: 17, 10: 7, 12.5: 14, 15: 7, 17.25: 16, 19: 1.5, 21: 0.1}
    calls = np.where(on_weekdays(times), by_hour(times, working), 0.15)
    calls *= np.exp(meander(random, times, DAY, 0.12))
    calls[during(times, 15 * DAY + 10 * HOUR, 2 * HOUR)] = 0
    trips = np.where(times < fault, random.poisson(calls), random.integers(17, 20, len(times)))
    total = 612_340.0 + np.cumsum(trips)
    return deliver(random, times, total, fault=fault, within=4 * HOUR, spare=6, loss=0.01, delay=8)


def compressor_never_rests(random: Generator) -> Case:
    """A compressor's hours on load, in hundredths, every 5 minutes; a hose bursts and it goes from
    a third of the time to all of it. Due in 4 hours. Allowed 4: a shutdown, and three others."""
    fine = ticks(20 * DAY, 30)
    fault = 19 * DAY + random.uniform(6, 12) * HOUR
    demand = by_hour(fine, {5: 0.24, 7: 0.4, 21: 0.38, 23: 0.25})
    demand *= np.exp(meander(random, fine, 2 * HOUR, 0.15))
    demand[during(fine, 11 * DAY + 8 * HOUR, 3 * HOUR)] = 0
    demand[fine >= fault] = 1.1
    loaded = np.zeros(len(fine))
    stored, running = 3.0, False
    for index, drawn in enumerate(demand):
        running = stored < (6 if running else 0)
        stored += running - drawn
        loaded[index] = running
    hours = in_steps(18_204 + np.cumsum(loaded) * 30 / HOUR, 0.01)
    return deliver(
        random, fine[::10], hours[::10], fault=fault, within=4 * HOUR, spare=4, loss=0.005, delay=2
    )


def dish_is_knocked_askew(random: Generator) -> Case:
    """A microwave link's dBm every 5 minutes; rain fades it for under an hour, then a gust takes
    11 dB for good. Due in 4 hours. Allowed 7: the first three fades, and four others."""
    times = ticks(28 * DAY, 5 * MINUTE)
    fault = 27 * DAY + random.uniform(2, 12) * HOUR
    level = -44 + meander(random, times, 6 * HOUR, 0.4)
    level += hiss(random, times, 1) * by_hour(times, {5: 0.55, 10: 0.25, 20: 0.25})
    for day in random.choice(26, 9, replace=False):
        middle, width = (day + random.random()) * DAY, random.uniform(7, 16) * MINUTE
        level -= random.uniform(4, 18) * np.exp(-np.square((times - middle) / width))
    level = in_steps(level - 11 * (times >= fault), 0.5)
    return deliver(random, times, level, fault=fault, within=4 * HOUR, spare=7, loss=0.004, delay=5)


def dosing_pump_siphons(random: Generator) -> Case:
    """A pool's pH every 15 minutes, held near 7.3; acid siphons in and it slides to 6.5.
    Due in 5 hours. Allowed 8: the first two probe checks in buffer, a change of drum, 5 others."""
    times = ticks(37.6 * DAY, 15 * MINUTE)
    fault = 37 * DAY + random.uniform(0, 3) * HOUR
    ph = by_hour(times, {6: 7.26, 12: 7.32, 19: 7.37}) + meander(random, times, 3 * HOUR, 0.02)
    ph += 0.07 * (times % (14 * DAY)) / (14 * DAY) * (times < 28 * DAY)  # probe drift
    empty = random.uniform(17, 24) * DAY
    ph += 0.2 * (onset(times, empty, 5 * HOUR) - onset(times, empty + 5 * HOUR, HOUR))
    ph -= 0.8 * onset(times, fault, 6 * HOUR)
    for day in (0, 7, 14, 21, 28, 35):
        check = day * DAY + random.uniform(7, 9) * HOUR
        ph[during(times, check, 15 * MINUTE)] = 7
        ph[during(times, check + 15 * MINUTE, 15 * MINUTE)] = 4
    ph = in_steps(ph + hiss(random, times, 0.008), 0.01)
    return deliver(random, times, ph, fault=fault, within=5 * HOUR, spare=8, delay=10)


def air_filter_collapses(random: Generator) -> Case:
    """Pascals across a ward's air filter by the hour, 70 when new and changed near 200; then it
    tears and reads 20. Due in a day. Allowed 8: three changes, a fan test, and four others."""
    times = ticks(232 * DAY, HOUR)
    fault = random.uniform(226, 228) * DAY
    changes = (np.array([-20, 42, 107, 170]) + random.integers(0, 3, 4)) * DAY + 10 * HOUR
    dust = np.cumsum(np.exp(meander(random, times, 4 * DAY, 0.3))) / 24
    fitted = np.interp(changes, times, dust, left=-20)
    caught = dust - fitted[np.searchsorted(changes, times, side="right") - 1]
    pascals = np.where(times < fault, 70 + 1.1 * caught + 0.013 * caught**2, 20)
    pascals *= by_hour(times, {5: 0.85, 7: 1, 21: 1, 23: 0.85}) * (1 + hiss(random, times, 0.02))
    pascals[during(times, random.integers(125, 150) * DAY + 9 * HOUR, 2 * HOUR)] = 0
    pascals = np.round(pascals + hiss(random, times, 0.8))
    return deliver(random, times, pascals, fault=fault, within=DAY, spare=8, loss=0.01, delay=30)


CASES = (
    encoder_cable_chafes,
    neutral_works_loose,
    heap_thrashes,
    filler_head_clogs,
    heat_pump_ices_up,
    routes_are_filtered,
    broilers_stop_drinking,
    lift_shuttles_by_itself,
    compressor_never_rests,
    dish_is_knocked_askew,
    dosing_pump_siphons,
    air_filter_collapses,
)
