"""Runs queued segments with look-ahead, inside the limits of every axis.

    add() -> queue -> pieces and blends -> stretches -> one profile, for the stretch in hand -> step()

Each step takes a few segments off the queue and looks over a window of stretches, so its work does not
depend on the length of the path. The window always ends at rest, and the speed at which a stretch is left
is always one from which all that follows can be obeyed. So a queue that runs dry, a pause or a new
override can only slow the motion down; none can break a limit or leave the path.

A stop begins as a pause. In every step it then changes to the axes' own shortest ramp, if that ends sooner.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from axisloop.axes.trajectory.braking import shortest_stop
from axisloop.axes.trajectory.geometry import Blend, Box, Point, Segment, blend
from axisloop.axes.trajectory.profile import Limits, Profile, State, boundary, ramp_distance
from axisloop.axes.trajectory.stretch import Piece, Stretch, curve_limits, entry_speed, exit_speed

SEGMENTS_PER_STEP = 4
_NO_LENGTH = 1e-9  # so short a segment is only rounding, and has no direction
_MOST_STRETCHES = 32
_MOST_SEGMENTS = 1000


class _Move(NamedTuple):
    segment: Segment
    wanted: Limits
    tolerance: float


class Path:
    def __init__(self, start: Point, axes: Sequence[Limits], travel: Box | None = None) -> None:
        """`travel` only keeps blends inside it: the caller checks its segments."""
        self.end = start
        """Where the last segment ends."""
        self.passed = 0
        """How many segments are behind, each with the blend at its end."""
        self._axes = axes
        self._travel = travel or [(-math.inf, math.inf)] * len(axes)
        self._weakest = Limits(*map(min, zip(*axes, strict=True)))
        self._queue: deque[_Move] = deque()
        self._taken = 0  # segments that have left the queue
        self._used = 0.0  # how much of the queue's first segment a blend has taken
        self._loose: _Move | None = None  # wanted a blend, but nothing followed it at the time
        self._stretches: deque[Stretch] = deque()
        self._override = 1.0
        self._stopping = False
        self._stale = False  # the profile may no longer be the best one
        self._profile = Profile((0.0, 0.0, 0.0), (), 0.0)
        self._leaves = False  # the profile runs to the end of its stretch
        self._time = 0.0
        self._behind = 0.0  # the length of the pieces that the first stretch has dropped
        self._rest = start

    def add(self, segment: Segment, wanted: Limits, tolerance: float = 0.0) -> int:
        """Queues a segment that starts at `end`. Returns what `passed` will be once it is behind.

        `wanted` holds along the path, and any of it may be infinite. With a `tolerance`, the corner at the
        segment's end is blended, provided that the next segment comes before braking for it has begun.
        """
        if segment.length > _NO_LENGTH:
            self._queue.append(_Move(segment, wanted, tolerance))
            self.end = segment.end
        return self._taken + len(self._queue)

    def set_override(self, override: float) -> None:
        """Scales every feed, as far as the limits allow. Zero brings the motion to rest on the path."""
        if override != self._override and not self._stopping:
            self._override, self._stale = override, True

    def stop(self) -> None:
        """Brings the motion to rest on the path for good, at the axes' own limits, whatever was `wanted`."""
        self.set_override(0.0)
        self._stopping = True

    @property
    def queued(self) -> int:
        """How many segments the look-ahead has yet to take."""
        return len(self._queue)

    @property
    def finished(self) -> bool:
        return not (self._queue or self._stretches)

    @property
    def at_rest(self) -> bool:
        return self._time >= self._profile.duration and self._profile.end[1] == 0

    def step(self, seconds: float) -> list[State]:
        """Moves on in time, and returns the state of each axis."""
        if self._queue and not self._stopping:
            self._take_segments()
        stretches = self._stretches
        if self._stale and stretches and stretches[0].sealed:
            self._look_ahead()
            self._stale = not self._plan(self._profile.at(self._time), self._profile.end[1])
        if self._stopping and not self.at_rest:
            self._shorten_stop()
        self._time += seconds
        while self._leaves and self._time >= self._profile.duration:
            self._leave_stretch()
        if not stretches or not stretches[0].sealed:
            return [(position, 0.0, 0.0) for position in self._rest]
        u, v, a = self._profile.at(self._time)
        pieces = stretches[0].pieces
        while len(pieces) > 1 and u >= self._behind + pieces[0].length:
            self._behind += pieces[0].length
            self.passed = pieces.popleft().passed
        piece, states = pieces[0], []
        for q, slope, bend in piece.curve.at(piece.first + u - self._behind):
            states.append((q, slope * v, bend * v * v + slope * a))
        return states

    def _take_segments(self) -> None:
        queue, stretches = self._queue, self._stretches
        for _ in range(SEGMENTS_PER_STEP):
            if not queue or len(stretches) >= _MOST_STRETCHES or self._taken - self.passed >= _MOST_SEGMENTS:
                break
            self._stale = True
            if self._loose:
                self._blend_late(self._loose, queue[0])
            move = queue.popleft()
            segment = move.segment
            corner = self._corner(move, queue[0], math.inf) if queue else None
            length = segment.length - self._used - (corner.reach if corner else 0.0)
            if length > 1e-12 * segment.length:
                passed = self._taken + (not corner)
                self._append(Piece(segment, self._used, length, passed, segment.derivatives()), move.wanted)
            self._taken += 1
            self._loose = move if move.tolerance and not queue else None
            self._used = 0.0
            if corner:
                self._append_corner(corner, move, queue[0])
            else:
                stretches[-1].stops = stretches[-1].sealed = True
        if len(stretches) == 1 and self._taken - self.passed >= _MOST_SEGMENTS:
            stretches[0].sealed = self._stale = True  # or it would wait for room that only it can make

    def _corner(self, move: _Move, following: _Move, most: float) -> Blend | None:
        if not move.tolerance:
            return None
        speed = min(
            move.wanted.velocity, following.wanted.velocity, max(axis.velocity for axis in self._axes)
        )
        enough = 2 * speed * self._weakest.ramp_time(speed)  # a wider blend would be no faster
        return blend(move.segment, following.segment, move.tolerance, min(most, enough), self._travel)

    def _append_corner(self, corner: Blend, move: _Move, following: _Move) -> None:
        piece = Piece(corner, 0.0, corner.length, self._taken, corner.derivatives())
        self._append(piece, move.wanted.within(following.wanted))
        self._used = corner.reach

    def _append(self, piece: Piece, wanted: Limits) -> None:
        limits = curve_limits(piece.bounds, self._axes, wanted)
        if self._stretches:
            if self._stretches[-1].absorb(piece, limits, wanted.velocity):
                return
            self._stretches[-1].sealed = True
        self._stretches.append(Stretch(piece, limits, wanted.velocity))

    def _blend_late(self, move: _Move, following: _Move) -> None:
        """Blends a corner that was planned as a stop, if the motion can still stop short of the blend."""
        if not self._stretches:
            return
        current, last = self._stretches[0], self._stretches[-1]
        piece, state = last.pieces[-1], self._profile.at(self._time)
        room = -self._overrun(state, 0.0) if last is current else math.inf
        if (corner := self._corner(move, following, min(0.9 * piece.length, room / 2))) is None:
            return
        length = last.length
        last.length -= corner.reach
        self._look_ahead()
        allowed = self._exit_speed()
        if (last is not current and self._profile.end[1] <= allowed) or (
            self._overrun(state, allowed) <= 0 and self._plan(state, allowed)
        ):
            last.pieces[-1] = piece._replace(length=piece.length - corner.reach, passed=piece.passed - 1)
            last.stops = False
            self._append_corner(corner, move, following)
        else:
            last.length = length

    def _look_ahead(self) -> None:
        speed = 0.0
        for stretch in reversed(self._stretches):
            top = stretch.speed(self._override) if stretch.sealed else 0.0
            final = 0.0 if stretch.stops else speed
            speed = top if final >= top else min(top, entry_speed(final, stretch.length, stretch.limits))
            stretch.entry = speed

    def _exit_speed(self) -> float:
        current = self._stretches[0]
        if current.stops or len(self._stretches) == 1:
            return 0.0
        return min(current.speed(self._override), self._stretches[1].entry)

    def _overrun(self, state: State, final: float) -> float:
        """How far the direct ramp to `final` would run past the end of the stretch in hand."""
        current = self._stretches[0]
        return state[0] + ramp_distance(state[1], state[2], final, current.limits) - current.length

    def _plan(self, state: State, reachable: float) -> bool:
        """Plans the rest of the stretch in hand, given one safe speed at which it could be left.

        Returns False, and keeps the profile that it has, when there is no room to do anything else.
        """
        current = self._stretches[0]
        final = self._exit_speed()
        rounding = 1e-12 * current.length
        if self._overrun(state, final) > rounding:
            if self._overrun(state, reachable) > rounding:
                return False
            final = boundary(lambda speed: self._overrun(state, speed), reachable, final)
        cruise = max(current.speed(self._override), final)
        self._leaves = cruise > 0
        if self._leaves:
            self._profile = Profile.through(state, current.length, cruise, final, current.limits)
        else:
            self._profile = Profile.to_velocity(state, 0.0, current.limits)
        self._time = 0.0
        return True

    def _shorten_stop(self) -> None:
        stretches = self._stretches
        ramp = shortest_stop(self._profile.at(self._time), stretches, self._behind, self._axes)
        if ramp is None or not self._runs_past(ramp.end[0] * (1 + 1e-12)):
            return
        current = stretches.popleft()
        while stretches and current.length < ramp.end[0]:
            current.extend(stretches.popleft())
        stretches.appendleft(current)
        self._profile, self._time, self._leaves, self._stale = ramp, 0.0, False, False

    def _runs_past(self, place: float) -> bool:
        """Whether the braking that is planned goes beyond `place`, counted from the stretch in hand."""
        position, speed, _ = self._profile.end
        for stretch in islice(self._stretches, 1, None):
            if position > place or not speed:
                break
            position += min(ramp_distance(speed, 0.0, 0.0, stretch.limits), stretch.length)
            speed = 0.0 if stretch.stops else exit_speed(speed, stretch.length, stretch.limits)
        return position > place

    def _leave_stretch(self) -> None:
        piece = self._stretches.popleft().pieces[-1]
        spare, speed = self._time - self._profile.duration, self._profile.end[1]
        self.passed, self._behind, self._leaves = piece.passed, 0.0, False
        if self._stretches and self._stretches[0].sealed:
            self._plan((0.0, speed, 0.0), speed)
            self._time = spare
            return
        self._profile = Profile((0.0, 0.0, 0.0), (), 0.0)
        there = piece.curve.at(piece.first + piece.length)
        self._rest = self.end if self.finished else tuple(state[0] for state in there)
