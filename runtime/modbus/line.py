"""The master of one RS-485 line.

One request is in flight at a time. It ends when its reply is whole, by length and CRC, however the
adapter cuts it up; silence is measured only before sending. Three hazards shape the rest:

- A reply carries no sequence number. After a time-out the unit is left alone for another time-out, so
  that a late reply finds no request of its own to be mistaken for.
- The reply to a single write is a copy of the request, and so is an adapter's echo. With `echo: auto`,
  a read goes ahead of such a write until it is known which kind of adapter this is, and while there
  is doubt one copy is no reply.
- A silent unit costs a time-out a try, so it is polled ever more rarely.
"""

from typing import Any

from axisloop.runtime.modbus import frames
from axisloop.runtime.modbus.errors import BUSY, Cancelled, ExceptionReply, LinkFault, ModbusError, NoReply
from axisloop.runtime.modbus.frames import Shape
from axisloop.runtime.modbus.peer import Peer
from axisloop.runtime.modbus.schedule import Job, Schedule
from axisloop.runtime.modbus.settings import ModbusSettings
from axisloop.runtime.modbus.transaction import Priority, Transaction
from axisloop.runtime.modbus.unit import Unit
from axisloop.runtime.ports import PortError, SerialPort
from axisloop.runtime.settings import nanoseconds

REOPEN_NS = 500_000_000
_FULL_RETRY_NS = 2_000_000
_FULL_FOR_GOOD_NS = 250_000_000
_BUSY_RETRY_NS = 10_000_000
_LOAD_WINDOW_NS = 250_000_000
_LONGEST_BACKOFF = 8  # time-outs
_MOST_RECEIVED = 1024  # an echo, a late reply and the true one fit


class Line:
    port: SerialPort

    def __init__(self, name: str, settings: ModbusSettings) -> None:
        self.name = name
        self.settings = settings
        self.units: dict[int, Unit] = {}
        self.fault: str | None = None
        self.load = 0.0
        """The share of the time, in percent, that frames and their gaps take."""
        self.transactions = 0
        self.timeouts = 0
        self.errors = 0
        """Garbled, stray and refusing replies, and sends that found the buffer full."""
        self.echo = None if settings.echo == "auto" else settings.echo
        self._character_ns = settings.character_ns
        self._gap_ns = settings.gap_ns
        self._timeout_ns = nanoseconds(settings.timeout)
        self._schedule = Schedule()
        self._ended: list[tuple[Job, bytes | ModbusError, int, int]] = []
        self._job: Job | None = None
        self._probed_for: Job | None = None
        self._received = b""
        self._echoed = False
        self._now_ns = self._wake_ns = self._sent_ns = self._deadline_ns = self._reopen_ns = 0
        self._free_ns = self._free_at_last_ns = 0
        self._missed_ns = -1
        self._full_since_ns: int | None = None
        self._used_ns = self._window_ns = 0

    def unit(self, address: int, register_bytes: int = 2) -> Unit:
        if not 1 <= address <= 247 or register_bytes not in (2, 4):
            raise ValueError(f"no unit has address {address} and registers of {register_bytes} bytes")
        unit = self.units.setdefault(address, Unit(self, address, register_bytes))
        if unit.register_bytes != register_bytes:
            raise ValueError(f"{unit} already has registers of {unit.register_bytes} bytes")
        return unit

    @property
    def idle(self) -> bool:
        """No stop or command waits, and nothing but a poll is in flight."""
        stops, commands = self._schedule.queues[: Priority.POLL]
        return not (stops or commands or isinstance(self._job, Transaction))

    def service(self, now_ns: int) -> int:
        """Advance the line, and return when it next needs a call if no bytes come and nothing is queued."""
        self._now_ns = now_ns
        try:
            if self.fault is not None:
                if now_ns < self._reopen_ns:
                    return self._reopen_ns
                self._reopen(now_ns)
            if data := self.port.receive():
                self._take(data, now_ns)
            elif now_ns < self._wake_ns:
                return self._wake_ns
            if self._job is not None and now_ns >= self._deadline_ns:
                self._time_out(self._job, now_ns)
            self._wake_ns = self._start(now_ns) if self._job is None else self._deadline_ns
        except PortError as error:
            self._lose_link(str(error), now_ns)
        return self._wake_ns

    def freeze(self, now_ns: int) -> None:
        """Show drivers all that has ended since the last freeze."""
        if self._ended:
            for job, outcome, sent_ns, ended_ns in self._ended:
                job.publish(outcome, sent_ns, ended_ns)
                job.unit.news += 1
                if not isinstance(outcome, NoReply | LinkFault | Cancelled):
                    job.unit.heard_ns = ended_ns
            self._ended.clear()
        if now_ns - self._window_ns >= _LOAD_WINDOW_NS:
            self.load = min(100.0, 100 * self._used_ns / (now_ns - self._window_ns))
            self._used_ns, self._window_ns = 0, now_ns

    def submit(self, transaction: Transaction[Any]) -> None:
        if self.fault is not None:
            self._end(transaction, LinkFault(self.fault))
            return
        transaction.due_ns = self._now_ns
        self._schedule.queues[transaction.priority].append(transaction)
        self._wake_ns = 0

    def withdraw(self, transaction: Transaction[Any]) -> None:
        transaction.withdrawn = True
        queue = self._schedule.queues[transaction.priority]
        if transaction in queue:
            queue.remove(transaction)
            self._end(transaction, Cancelled(f"{transaction.request} was cancelled."))
            self._wake_ns = 0

    def withdraw_commands(self, unit: Peer) -> None:
        for job in (self._job, *self._schedule.queues[Priority.COMMAND]):
            if isinstance(job, Transaction) and job.unit is unit and job.priority is Priority.COMMAND:
                self.withdraw(job)

    def polls_changed(self) -> None:
        self._schedule.blocks = [block for unit in self.units.values() for block in unit.blocks]
        self._wake_ns = 0

    def _start(self, now_ns: int) -> int:
        if now_ns < self._free_ns:
            return self._free_ns
        job = self._schedule.next(now_ns)
        if isinstance(job, int):
            self._free_at_last_ns = 0
            return job
        probing = self.echo is None and job.request.shape is Shape.MIRROR and job is not self._probed_for
        if probing:
            self._probed_for, job = job, self._echo_probe(job)
        request = job.request
        if not self.port.send(request.frame):
            return self._buffer_full(now_ns)
        if not probing:
            self._schedule.started(job, now_ns)
        self._job, self._sent_ns, self._full_since_ns = job, now_ns, None
        self._received, self._echoed = b"", False
        self._used_ns += len(request.frame) * self._character_ns + self._gap_ns
        wire_ns = (len(request.frame) + request.reply_bytes) * self._character_ns
        self._deadline_ns = now_ns + wire_ns + self._timeout_ns
        return self._deadline_ns

    def _echo_probe(self, job: Job) -> Transaction[bytes]:
        """A read in place of a write. Whatever comes back, even nothing, shows whether the adapter echoes."""
        unit = job.unit
        start = int.from_bytes(job.request.frame[2:4])
        request = frames.read(unit.address, start, register_bytes=unit.register_bytes)
        probe = Transaction(unit, request, bytes, Priority.POLL, 0, self.withdraw)
        probe.withdrawn = True
        return probe

    def _take(self, data: bytes, now_ns: int) -> None:
        job = self._job
        if job is None:
            self.errors += 1
            # Wait for stray bytes to end, but not for ever: a babbling device must not hold up a stop.
            self._free_at_last_ns = self._free_at_last_ns or now_ns + self._timeout_ns
            self._free_ns = min(now_ns + self._gap_ns, self._free_at_last_ns)
            return
        request = job.request
        received = self._received = (self._received + data)[-_MOST_RECEIVED:]
        mirrored = request.shape is Shape.MIRROR
        learning = self.settings.echo == "auto" and not mirrored
        if not self._echoed and (self.echo is not False or learning):
            _, echo, rest = received.partition(request.frame)
            if echo:
                received = self._received = rest
                self._echoed = True
                if learning:
                    self.echo = True
            elif mirrored or (self.echo is not False and request.frame.startswith(received)):
                return
        reply = frames.find_reply(request, received)
        if reply is None:
            if received.startswith(request.frame[:2]) and len(received) < request.reply_bytes:
                # The reply has begun in time, and an adapter may hand a long one over slowly.
                self._deadline_ns = max(self._deadline_ns, now_ns + self._timeout_ns // 2)
            return
        if self.echo is None:
            self.echo = self._echoed
        self.transactions += 1
        self._used_ns += len(reply) * self._character_ns + self._gap_ns
        self._release(now_ns)
        unit = job.unit
        unit.misses, unit.poll_after_ns = 0, unit.late_until_ns
        before_ns, unit.answered_ns = unit.answered_ns, now_ns
        if self._missed_ns > before_ns >= 0 and now_ns - before_ns > unit.absence[1] - unit.absence[0]:
            unit.absence = before_ns, now_ns
        outcome = unit.judge(request, reply)
        if isinstance(outcome, ExceptionReply) and outcome.code == BUSY and self._offer_again(job, now_ns):
            return
        self.errors += outcome is not reply or len(reply) != len(received)
        self._end(job, outcome)

    def _offer_again(self, job: Job, now_ns: int) -> bool:
        if not isinstance(job, Transaction) or job.withdrawn:
            return False
        if job.busy_until_ns is None:
            job.busy_until_ns = now_ns + nanoseconds(self.settings.busy_timeout)
        if now_ns >= job.busy_until_ns:
            return False
        job.due_ns = now_ns + _BUSY_RETRY_NS
        self._schedule.queues[job.priority].insert(0, job)
        return True

    def _time_out(self, job: Job, now_ns: int) -> None:
        unit, garbled = job.unit, len(self._received)
        self.timeouts += 1
        self.errors += garbled > 0
        if self.echo is None and not (garbled or self._echoed):  # garbage may be a damaged echo
            self.echo = False
        self._release(now_ns)
        unit.misses = min(unit.misses + 1, _LONGEST_BACKOFF)
        unit.missed_ns = self._missed_ns = now_ns
        unit.unanswered_function = job.request.frame[1]
        unit.late_until_ns = now_ns + self._timeout_ns
        unit.poll_after_ns = now_ns + self._timeout_ns * min(1 << unit.misses - 1, _LONGEST_BACKOFF)
        if isinstance(job, Transaction) and job.retries > 0 and not job.withdrawn:
            job.retries -= 1
            self._schedule.queues[job.priority].insert(0, job)
            return
        message = f"{unit} did not answer within {self.settings.timeout * 1000:g} ms when {job.request}."
        hint = ""
        if garbled:
            hint = f"{garbled} bytes came that were no reply: check baud rate, parity and termination."
        elif self.echo and not self._echoed:
            hint = 'The adapter did not echo the request: check "echo".'
        self._end(job, NoReply(message, hint))

    def _release(self, now_ns: int) -> None:
        self._job, self._free_ns, self._free_at_last_ns = None, now_ns + self._gap_ns, 0

    def _end(self, job: Job, outcome: bytes | ModbusError) -> None:
        self._ended.append((job, outcome, self._sent_ns, self._now_ns))

    def _buffer_full(self, now_ns: int) -> int:
        if self._full_since_ns is None:
            self._full_since_ns = now_ns
            self.errors += 1
        elif now_ns - self._full_since_ns >= _FULL_FOR_GOOD_NS:
            raise PortError(f"{self.settings.port} takes no more bytes. Check the adapter and its cable.")
        return now_ns + _FULL_RETRY_NS

    def _lose_link(self, reason: str, now_ns: int) -> None:
        self.fault = reason
        self._wake_ns = self._reopen_ns = now_ns + REOPEN_NS
        jobs: list[Job] = [self._job] if self._job else []
        for queue in self._schedule.queues:
            jobs += queue
            queue.clear()
        for job in (*jobs, *self._schedule.blocks):
            self._end(job, LinkFault(reason))
        self._job = self._full_since_ns = None

    def _reopen(self, now_ns: int) -> None:
        self.port.reopen()
        self.fault = None
        self._release(now_ns)
        if self.settings.echo == "auto":
            self.echo = None  # it may be another adapter
        for unit in self.units.values():
            unit.misses = unit.poll_after_ns = 0
