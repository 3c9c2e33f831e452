"""Twelve situations that end in a fault. Deadlines and allowances are model-labelled.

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
    WEEK,
    Case,
    by_hour,
    deliver,
    during,
    fading,
    follow,
    hiss,
    in_steps,
    meander,
    on_weekdays,
    onset,
    ticks,
)


def press_loses_its_hold(random: Generator) -> Case:
    """Bar in a hydraulic press at 10 Hz; a seal goes, and each hold sags to half. Due in 90 s.
    Allowed 3: the first stroke, a pause for new stock, and one other."""
    times = ticks(9 * HOUR + 23 * MINUTE, 0.1, start=9 * HOUR)
    waits = random.uniform(10.5, 12.5, 106)
    waits[0], waits[48] = 3, 70
    strokes = times[0] + np.cumsum(waits)
    bar = np.full(len(times), 6.0)
    for number, stroke in enumerate(strokes):
        peak = random.normal(180, 1.5)
        held = peak * (0.98 if number < 94 else random.uniform(0.42, 0.52))
        outline = [0, 20, peak + 7, peak, held, 0]
        bar += np.interp(times - stroke, [0, 1, 1.8, 2.1, 6.5, 7], outline)
    bar = in_steps(bar + hiss(random, times, 0.6), 0.1)
    fault = strokes[94] + 2.1
    keep = times < strokes[-1] + 9
    return deliver(random, times[keep], bar[keep], fault=fault, within=90, spare=3, delay=0.004)


def steam_valve_hunts(random: Generator) -> Case:
    """A pasteuriser's degrees every 2 s; its valve starts to stick and the loop swings by 2.5.
    Due in 15 minutes. Allowed 3: two changes of set point, and one other."""
    times = ticks(12.5 * HOUR, 2, start=5 * HOUR)
    fault = random.uniform(11.6, 11.9) * HOUR
    aim = 74 + 2.0 * during(times, random.uniform(6.8, 7.4) * HOUR, 2 * HOUR)
    turns = np.cumsum(2 / (200 * np.exp(meander(random, times, 10 * MINUTE, 0.08))))
    swing = 2.5 * onset(times, fault, 6 * MINUTE) * np.tanh(2 * np.sin(2 * np.pi * turns))
    degrees = follow(aim, times, 70) + follow(swing, times, 15) + meander(random, times, 90, 0.12)
    degrees = in_steps(degrees + hiss(random, times, 0.03), 0.05)
    return deliver(random, times, degrees, fault=fault, within=15 * MINUTE, spare=3, loss=0.002)


def clock_loses_its_source(random: Generator) -> Case:
    """A server's clock error in ms every 64 s; cut off from NTP, it loses 14 ms an hour.
    Due in 2 hours. Allowed 3: one step after a live migration, and two others."""
    times = ticks(10 * DAY, 64)
    fault = 9 * DAY + random.uniform(13, 18) * HOUR
    error = meander(random, times, 40 * MINUTE, 0.25) + 0.12 * random.standard_t(4, len(times))
    error += by_hour(times, {4: -0.2, 9: 0.3, 16: 0.1, 20: -0.3})
    error += 9 * fading(times, random.uniform(3, 6) * DAY, 8 * MINUTE)
    error -= 14 * np.maximum(times - fault, 0) / HOUR
    return deliver(
        random, times, in_steps(error, 0.001), fault=fault, within=2 * HOUR, spare=3, delay=1.5
    )


def uplink_hits_a_cap(random: Generator) -> Case:
    """A port's byte counter every 5 minutes; a wrong policer flattens the evening at 250 Mbit/s,
    where 700 is usual. Due in 3 hours. Allowed 5: a reboot, a gap in polling, and three others."""
    times = ticks(24 * DAY, 5 * MINUTE)
    fault = 23 * DAY + 17 * HOUR
    megabits = by_hour(times, {1: 160, 4: 50, 8: 170, 16: 230, 19: 660, 21.5: 760, 23: 380})
    megabits *= np.exp(meander(random, times, 3 * HOUR, 0.07) + hiss(random, times, 0.05))
    cap = 250 + hiss(random, times, 1)
    megabits = np.where(times >= fault, np.minimum(megabits, cap), megabits)
    octets = np.round(8.3e13 + np.cumsum(megabits) * 1e6 / 8 * 5 * MINUTE)
    reboot = int(np.searchsorted(times, 9 * DAY + random.uniform(2, 4) * HOUR))
    octets[reboot:] -= octets[reboot - 1]
    return deliver(
        random,
        times,
        octets,
        fault=fault,
        within=3 * HOUR,
        spare=5,
        loss=0.004,
        delay=2,
        silence=(random.uniform(14, 18) * DAY, 2 * HOUR),
    )


def service_crash_loops(random: Generator) -> Case:
    """A process's seconds of uptime every 2 minutes; then it dies every few minutes.
    Due in an hour. Allowed 6: the first three of its six planned restarts, and three others."""
    times = ticks(18.9 * DAY, 2 * MINUTE)
    fault = 18 * DAY + random.uniform(10, 15) * HOUR
    planned = np.array([1, 3, 8, 10, 14, 16]) * DAY + random.uniform(9, 17, 6) * HOUR
    crashes = fault + np.cumsum(random.uniform(3, 11, 300)) * MINUTE
    births = np.concatenate([[-2.4 * DAY], planned, [fault], crashes])
    uptime = np.floor(times - births[np.searchsorted(births, times, side="right") - 1])
    return deliver(random, times, uptime, fault=fault, within=HOUR, spare=6, loss=0.003, delay=0.5)


def standby_battery_fails_its_test(random: Generator) -> Case:
    """Volts of a 48 V string every 10 minutes; the weekly hour on load ends near 49, the tenth
    near 42. Due 90 minutes from that test's start. Allowed 11: the first two tests, nine others."""
    times = ticks(9 * WEEK + 2.8 * DAY, 10 * MINUTE)
    volts = 54.4 + by_hour(times, {5: 0.06, 15: -0.06}) + meander(random, times, 2 * DAY, 0.05)
    tests = np.arange(10) * WEEK + 2 * DAY + 10 * HOUR + random.uniform(1, 4, 10) * MINUTE
    for test in tests:
        sag = 8.5 if test == tests[-1] else random.normal(1.2, 0.12)
        volts -= during(times, test, HOUR) * (4.2 + sag * onset(times, test, HOUR))
        volts -= (1.8 + 0.4 * sag) * fading(times, test + HOUR, 50 * MINUTE)
    volts = in_steps(volts + hiss(random, times, 0.02), 0.01)
    return deliver(
        random, times, volts, fault=tests[-1], within=90 * MINUTE, spare=11, loss=0.002, delay=4
    )


def autoscaler_never_scales_in(random: Generator) -> Case:
    """Replicas every 3 minutes, 3 at night and about 14 by day, a few more in roll-outs; then they
    stay up all night. Due by 02:00. Allowed 6: two roll-outs, the first weekend, three others."""
    times = ticks(24.3 * DAY, 3 * MINUTE)
    fault = 23 * DAY + 17 * HOUR
    load = by_hour(times, {0: 1.5, 6: 1.5, 10: 13, 16: 14, 19: 7, 22: 2.5})
    load *= np.where(on_weekdays(times), 1, 0.6) * np.exp(meander(random, times, 2 * HOUR, 0.1))
    wanted = np.clip(np.ceil(load), 3, 24)
    replicas = np.array([wanted[max(at - 4, 0) : at + 1].max() for at in range(len(times))])
    for day in (1, 3, 8, 9, 15, 17, 22):
        replicas += 3 * during(times, day * DAY + random.uniform(10, 16) * HOUR, 7 * MINUTE)
    replicas[times >= fault] = replicas[times < fault][-1]
    return deliver(random, times, replicas, fault=fault, within=9 * HOUR, spare=6, loss=0.002)


def dump_loses_a_table(random: Generator) -> Case:
    """Gigabytes of a nightly dump, growing, trimmed by 3% each quarter; then a third is missing.
    Due by the second short dump. Allowed 6: three trims, and three others."""
    days = ticks(304 * DAY, DAY)
    times = days + 2 * HOUR + random.uniform(0, 25, len(days)) * MINUTE
    growth = random.gamma(6, 0.02, len(days)) * np.where(on_weekdays(days), 1, 0.25)
    size = 118 + np.cumsum(growth)
    for trim in (60, 151, 243):
        size[trim:] -= random.uniform(0.025, 0.035) * size[trim]
    size[298:] *= 0.66
    size = in_steps(size + hiss(random, times, 0.08), 0.01)
    missed = (random.integers(90, 130) * DAY, 2 * DAY)
    return deliver(random, times, size, fault=298 * DAY, within=1.5 * DAY, spare=6, silence=missed)


def builds_lose_their_cache(random: Generator) -> Case:
    """Seconds per build, sent as each ends; one in eight misses the cache and takes six times as
    long, then all do. Due in 4 working hours. Allowed 7: the first two misses, five others."""
    slots = ticks(37.8 * DAY, MINUTE)
    fault = 37 * DAY + 10 * HOUR
    busy = by_hour(slots, {7: 0.004, 9.5: 0.17, 12.5: 0.11, 16: 0.19, 19.5: 0.004})
    times = slots[random.random(len(slots)) < np.where(on_weekdays(slots), busy, 0.004)]
    misses = (random.random(len(times)) < 0.125) | (times >= fault)
    took = np.where(misses, 560, 95) * random.lognormal(0, np.where(misses, 0.1, 0.22))
    aborted = random.random(len(times)) < 0.03
    took = np.round(np.where(aborted, random.uniform(4, 25, len(times)), took))
    return deliver(random, times, took, fault=fault, within=4 * HOUR, spare=7, delay=55)


def hive_swarms(random: Generator) -> Case:
    """A beehive's kilograms every 15 minutes, gaining by day; 3 kg of bees leave at once.
    Due in 3 hours. Allowed 8: three inspections with the lid off, and five others."""
    times = ticks(34.2 * DAY, 15 * MINUTE)
    fault = 33 * DAY + random.uniform(10.5, 13) * HOUR
    nectar = np.exp(meander(random, times, 3 * DAY, 0.4))
    gain = 0.016 * nectar * by_hour(times, {8: 0, 11: 1, 17: 1, 20: 0}) - 0.004
    kilos = 41 + np.cumsum(gain) - by_hour(times, {6: 0, 10: 0.3, 15: 0.25, 20: 0})
    for day in (5, 13, 26):
        opened = day * DAY + random.uniform(11, 15) * HOUR
        kilos -= random.uniform(3, 6) * during(times, opened, random.uniform(15, 30) * MINUTE)
    kilos -= 3 * onset(times, fault, 12 * MINUTE)
    kilos = in_steps(kilos + hiss(random, times, 0.015), 0.02)
    return deliver(random, times, kilos, fault=fault, within=3 * HOUR, spare=8, loss=0.03, delay=20)


def disk_starts_remapping(random: Generator) -> Case:
    """Reallocated sectors by the hour: one or two more every few weeks, then dozens a day.
    Due in 2 days. Allowed 6: each of its four early rises, and two others."""
    times = ticks(154 * DAY, HOUR)
    fault = 150 * DAY + random.integers(24) * HOUR
    fresh = np.zeros(len(times))
    for day in (18, 55, 84, 121):
        fresh[24 * day + random.integers(240)] = random.integers(1, 3)
    failing = (times == fault) | ((times > fault) & (random.random(len(times)) < 0.35))
    fresh += failing * random.integers(2, 12, len(times))
    return deliver(
        random,
        times,
        8 + np.cumsum(fresh),
        fault=fault,
        within=2 * DAY,
        spare=6,
        delay=40,
        silence=(random.uniform(95, 110) * DAY, 1.5 * DAY),
    )


def current_clamp_is_reversed(random: Generator) -> Case:
    """A surgery's kW from the grid every 2 minutes, below zero on sunny weekends; refitted the
    wrong way, it changes sign. Due by midnight. Allowed 5: the first weekend's two days, 3 more."""
    times = ticks(18.3 * DAY, 2 * MINUTE)
    fault = 17 * DAY + random.uniform(16, 17) * HOUR
    staffed = by_hour(times, {7: 0, 8.5: 1, 17.5: 1, 19: 0}) * on_weekdays(times)
    used = (3 + 9 * staffed) * np.exp(meander(random, times, 30 * MINUTE, 0.1))
    used += 2.2 * staffed * (meander(random, times, 8 * MINUTE, 1) > 1.2)
    clear = np.clip(0.75 + meander(random, times, 5 * HOUR, 0.25), 0.15, 1)
    made = clear * by_hour(times, {6.5: 0, 10: 5, 13: 7, 16: 4.5, 19: 0})
    drawn = (used - made + hiss(random, times, 0.12)) * np.where(times < fault, 1, -1)
    return deliver(
        random,
        times,
        in_steps(drawn, 0.01),
        fault=fault,
        within=18 * DAY - fault,
        spare=5,
        loss=0.005,
        silence=(fault - 25 * MINUTE, 25 * MINUTE),
    )


CASES = (
    press_loses_its_hold,
    steam_valve_hunts,
    clock_loses_its_source,
    uplink_hits_a_cap,
    service_crash_loops,
    standby_battery_fails_its_test,
    autoscaler_never_scales_in,
    dump_loses_a_table,
    builds_lose_their_cache,
    hive_swarms,
    disk_starts_remapping,
    current_clamp_is_reversed,
)
