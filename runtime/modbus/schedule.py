"""Whose turn it is on a line.

Stops go first, then commands, then polls, then parameter traffic. Two exceptions keep the lower ranks
alive: a poll gets a turn after two commands, and a parameter request after three other requests.
"""

from typing import Any

from axisloop.runtime.modbus.transaction import PollBlock, Priority, Transaction

NEVER = 1 << 62
COMMANDS_PER_POLL = 2
TURNS_PER_PARAMETER = 3

Job = Transaction[Any] | PollBlock

_STOP, _COMMAND, _POLL, _PARAMETER = Priority
_ORDERS = {  # by (polls have waited long enough, parameters have)
    (False, False): (_STOP, _COMMAND, _POLL, _PARAMETER),
    (True, False): (_STOP, _POLL, _COMMAND, _PARAMETER),
    (False, True): (_STOP, _PARAMETER, _COMMAND, _POLL),
    (True, True): (_STOP, _PARAMETER, _POLL, _COMMAND),
}


class Schedule:
    def __init__(self) -> None:
        self.queues: tuple[list[Transaction[Any]], ...] = ([], [], [], [])
        self.blocks: list[PollBlock] = []
        self._commands_since_poll = 0
        self._parameter_waited = 0

    def next(self, now_ns: int) -> Job | int:
        """The job that may start now, or else the time at which one may."""
        soonest_ns = NEVER
        order = _ORDERS[
            self._commands_since_poll >= COMMANDS_PER_POLL, self._parameter_waited >= TURNS_PER_PARAMETER
        ]
        for priority in order:
            chosen: Job | None = None
            held = []
            for transaction in self.queues[priority]:
                unit = transaction.unit
                if unit in held:
                    continue
                ready_ns = transaction.due_ns
                # A late reply cannot be taken for that of another function, so such a stop need not wait.
                if priority is not _STOP or transaction.request.frame[1] == unit.unanswered_function:
                    ready_ns = max(ready_ns, unit.late_until_ns)
                if ready_ns <= now_ns:
                    chosen = transaction
                    break
                held.append(unit)
                soonest_ns = min(soonest_ns, ready_ns)
            if priority is _POLL:
                for block in self.blocks:
                    ready_ns = max(block.due_ns, block.unit.poll_after_ns)
                    if ready_ns > now_ns:
                        soonest_ns = min(soonest_ns, ready_ns)
                    elif chosen is None or block.due_ns < chosen.due_ns:
                        chosen = block
            if chosen is not None:
                return chosen
        return soonest_ns

    def started(self, job: Job, now_ns: int) -> None:
        priority = job.priority
        if isinstance(job, PollBlock):
            job.due_ns = now_ns + job.every_ns
        else:
            job.sent_ns = now_ns
            self.queues[priority].remove(job)
        if priority is _POLL:
            self._commands_since_poll = 0
        elif priority is _COMMAND:
            self._commands_since_poll += 1
        waits = priority is not _PARAMETER and self.queues[_PARAMETER]
        self._parameter_waited = self._parameter_waited + 1 if waits else 0
