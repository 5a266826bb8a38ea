"""The schedule on a clock of our own, so that hours pass at once."""

import itertools
from collections import defaultdict

from hypothesis import given
from hypothesis import strategies as st

from fieldloom_rtu_edge._schedule import BACK_OFF_CAP_S, Schedule, Station, Turn, Verdict


class Bench:
    def __init__(self, retries=1, answer_s=0.01, timeout_s=1.0):
        self.schedule = Schedule(retries)
        self.now = 0.0
        self.silent = set()
        self.answered = defaultdict(list)
        self.verdicts = defaultdict(list)
        self._answer_s, self._timeout_s = answer_s, timeout_s

    def add(self, period_s, station=None, **options):
        turn = Turn(station or Station(), period_s, **options)
        self.schedule.add(turn, self.now)
        return turn

    def run(self, seconds):
        end = self.now + seconds
        while (due := max(self.schedule.next_due(), self.now)) < end:
            turn = self.schedule.take(due)
            if self.silent & {turn, turn.station}:
                self.now = due + self._timeout_s
                self.verdicts[turn].append(self.schedule.failed(turn, self._timeout_s, self.now))
            else:
                self.now = due + self._answer_s
                self.schedule.answered(turn, self._answer_s, self.now)
                self.answered[turn].append(self.now)
        self.now = max(self.now, end)

    def longest_gap(self, turn):
        return max(b - a for a, b in itertools.pairwise(self.answered[turn]))


def test_polls_keep_their_period_without_drift():
    bench = Bench()
    fast, slow = bench.add(0.5), bench.add(10)
    bench.run(3600)
    assert (len(bench.answered[fast]), len(bench.answered[slow])) == (7200, 360)


def test_a_silent_unit_backs_off_and_its_neighbours_stay_near_their_period():
    bench = Bench()
    one, two, three = (bench.add(0.5) for _ in range(3))
    bench.silent.add(two.station)
    bench.run(600)
    assert bench.verdicts[two][:2] == [Verdict.TRY_AGAIN, Verdict.STATION_DEAD]
    assert len(bench.verdicts[two]) < 600 / BACK_OFF_CAP_S + 5
    for turn in (one, three):
        assert len(bench.answered[turn]) > 0.9 * 1200
        assert bench.longest_gap(turn) < 0.5 + 1.0 + 0.05


def test_a_device_that_was_away_for_two_hours_is_back_within_the_cap():
    bench = Bench()
    fast = bench.add(1)
    hourly = bench.add(3600, fast.station)
    bench.silent.add(fast.station)
    bench.run(7200)
    bench.silent.clear()
    bench.run(BACK_OFF_CAP_S + 1.1)
    assert bench.answered[fast]
    assert bench.answered[hourly]


def test_many_dead_devices_get_at_most_half_of_the_line():
    bench = Bench(answer_s=0.1)
    living = bench.add(0.1)
    dead = [bench.add(1) for _ in range(50)]
    bench.silent.update(dead)
    bench.run(200)
    before = len(bench.answered[living])
    bench.run(1000)
    assert len(bench.answered[living]) - before >= 0.49 * 1000 / 0.1
    assert all(len(bench.verdicts[turn]) > 5 for turn in dead)


def test_a_dead_device_with_many_reads_costs_two_timeouts_not_one_for_each():
    bench = Bench()
    station = Station()
    turns = [bench.add(1, station) for _ in range(20)]
    bench.run(5)
    bench.silent.add(station)
    bench.run(2.5)
    assert station.dead
    assert sum(len(bench.verdicts[turn]) for turn in turns) == 2


def test_a_request_that_is_ignored_does_not_kill_its_device():
    bench = Bench()
    values = bench.add(1)
    ignored = [bench.add(1, values.station, proves_link=False) for _ in range(4)]
    bench.silent.update(ignored)
    bench.run(600)
    for turn in ignored:
        assert Verdict.TURN_FAILED in bench.verdicts[turn]
        assert Verdict.STATION_DEAD not in bench.verdicts[turn]
    assert bench.longest_gap(values) < 2.1


def test_an_overloaded_line_takes_turns_and_says_how_often_they_come():
    bench = Bench(answer_s=0.5)
    turns = [bench.add(1) for _ in range(10)]
    bench.run(500)
    assert {len(bench.answered[turn]) for turn in turns} == {100}
    assert bench.schedule.real_period(turns[0], bench.now) == 5


def test_a_stall_is_not_made_up_for():
    bench = Bench()
    turn = bench.add(1)
    bench.now = 1000
    bench.run(3)
    assert len(bench.answered[turn]) <= 4


@given(
    st.lists(st.tuples(st.sampled_from("asrh"), st.integers(0, 50)), max_size=40), st.integers(0, 2)
)
def test_whatever_happens_every_turn_is_served_again_in_the_end(steps, retries):
    bench = Bench(retries)
    stations, turns = [Station(), Station(), Station()], []
    for action, number in steps:
        if action == "a":
            turns.append(bench.add(1 + number % 5, stations[number % 3], proves_link=number < 40))
        elif action == "s":
            bench.silent ^= {[*stations, *turns][number % (3 + len(turns))]}
        elif action == "r" and turns:
            bench.schedule.remove(turns.pop(number % len(turns)), bench.now)
        elif turns:
            bench.schedule.hurry(turns[number % len(turns)], bench.now)
        bench.run(number / 10)
    bench.silent.clear()
    bench.answered.clear()
    bench.run(3 * BACK_OFF_CAP_S)
    assert set(bench.answered) == set(turns)


def test_a_crowd_of_settings_does_not_starve_the_values():
    bench = Bench(answer_s=0.5)
    values = bench.add(1)
    bench.run(5)
    settings = [bench.add(300, values.station, proves_link=False) for _ in range(20)]
    bench.run(30)
    assert all(bench.answered[turn] for turn in settings)
    assert bench.longest_gap(values) <= 1.5


def test_a_written_turn_goes_first_but_a_stream_of_writes_starves_no_other():
    schedule, station = Schedule(retries=1), Station()
    written = Turn(station, 300, proves_link=False)
    others = [Turn(station, 0.01) for _ in range(3)]
    for turn in (*others, written):
        schedule.add(turn, 0)
    order = []
    for tick in range(9):
        schedule.put_first(written, tick / 10)
        order.append(schedule.take(tick / 10))
        schedule.answered(order[-1], 0.1, tick / 10 + 0.1)
    assert order[0] is written
    assert order.count(written) > 1
    assert set(others) <= set(order)


def test_a_turn_that_is_hurried_while_its_station_is_in_doubt_is_not_forgotten():
    schedule, station = Schedule(retries=1), Station()
    values, settings = Turn(station, 1), Turn(station, 300, proves_link=False)
    for turn in (values, settings):
        schedule.add(turn, 0)
        schedule.answered(schedule.take(0), 0, 0)
    schedule.failed(schedule.take(1), 0.1, 1.1)
    assert schedule.take(1.1) is values
    schedule.hurry(settings, 1.2)
    schedule.answered(values, 0.1, 1.2)
    assert schedule.take(1.2) is settings
