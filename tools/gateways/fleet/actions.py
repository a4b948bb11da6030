"""The states of actions, and the running of users' own by their blocking types (VDA 5050, 6.11 and 6.12)."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from axisloop.runtime.errors import MachineError
from axisloop.runtime.programs import Programs
from axisloop.runtime.tasks import Procedure, cancel
from axisloop.tools.gateways.fleet.errors import Json
from axisloop.tools.gateways.fleet.parameters import arguments, camel

if TYPE_CHECKING:
    from axisloop.runtime.actions import Offer

_MOST_KEPT = 200
"""Of those that have ended. An order that is extended for ever would make the state grow for ever."""
_LONGEST_RESULT = 500
_STOPPED = "the vehicle's programs have stopped"


class Action:
    def __init__(self, request: Json, instant: bool = False) -> None:
        self.id: str = request["id"]
        self.type: str = request["type"]
        self.blocks: bool = request["blocking"] != "NONE"
        self.alone: bool = request["blocking"] == "HARD"
        self.parameters: Json = request["parameters"]
        self.instant = instant
        self.status, self.result = "WAITING", ""
        self.ended = False
        self.procedure: Procedure[Any] | None = None

    def state(self) -> Json:
        state = {"actionId": self.id, "actionType": self.type, "actionStatus": self.status}
        return state | {"resultDescription": self.result} if self.result else state


class Actions:
    def __init__(self, programs: Programs, on_failure: Callable[[Action], None]) -> None:
        self._programs, self._on_failure = programs, on_failure
        self.all: list[Action] = []
        self.changed = False
        self.pending: list[Action] = []
        """Triggered and not ended: those that run, and those that wait for their turn."""
        programs.on_stop.insert(0, self._interrupt)  # Before the outputs are made safe.

    def offered(self) -> dict[str, Offer]:
        programs = self._programs.loaded
        return {camel(name): offer for program in programs for name, offer in program.actions.items()}

    def admit(self, action: Action) -> None:
        """Raises `MachineError` unless the program can run it as it was sent."""
        offer = self._offer(action.type)
        arguments(offer.parameters, action.parameters)
        action.blocks |= offer.blocking != "NONE"
        action.alone |= offer.blocking == "HARD"

    def _offer(self, kind: str) -> Offer:
        if (offer := self.offered().get(kind)) is None:
            raise MachineError(f'this vehicle has no action "{kind}"')
        return offer

    @property
    def block_driving(self) -> bool:
        return any(action.blocks for action in self.pending)

    def add(self, actions: Iterable[Action]) -> None:
        ended = [action for action in self.all if action.ended]
        self.forget(ended[:-_MOST_KEPT])
        self.all += actions

    def forget(self, actions: Iterable[Action]) -> None:
        gone = set(actions)
        self.all, self.changed = [action for action in self.all if action not in gone], True

    def trigger(self, actions: Iterable[Action]) -> None:
        self.pending += [action for action in actions if not action.ended]
        self.pending.sort(key=lambda action: not action.instant)

    def end(self, action: Action, status: str, result: str = "") -> None:
        """Also interrupts it, which runs its `finally` blocks."""
        if action.ended:
            return
        action.status, action.result = status, result[:_LONGEST_RESULT]
        action.ended = self.changed = True
        if action in self.pending:
            self.pending.remove(action)
        if procedure := action.procedure:
            action.procedure = None
            self._programs.call(partial(cancel, procedure))

    def _fail(self, action: Action, cause: str) -> None:
        if not action.ended:
            self.end(action, "FAILED", cause)
            self._on_failure(action)

    def _interrupt(self) -> None:
        """Even if other programs start in the same scan, none of the old code may run on."""
        for action in self.pending.copy():
            if action.status == "RUNNING":
                self._fail(action, _STOPPED)

    def step(self, standing: bool, paused: bool) -> None:
        running = [action for action in self.pending if action.status == "RUNNING"]
        for action in self.pending:
            if action.status == "RUNNING":
                continue
            crowded = running and (action.alone or running[0].alone)
            if crowded or (action.blocks and not standing) or (paused and not action.instant):
                break
            action.status, self.changed = "RUNNING", True
            running.append(action)
        for action in running:
            if not self._programs.running:
                self._fail(action, _STOPPED)
            elif not action.ended:
                self._advance(action)

    def _advance(self, action: Action) -> None:
        outcome: list[Callable[[], None]] = []

        def resume() -> None:
            try:
                procedure = action.procedure = action.procedure or self._begin(action)
                if procedure.send(None) is not None:
                    procedure.throw(RuntimeError("this needs another event loop"))
            except StopIteration as end:
                result = "" if end.value is None else str(end.value)
                outcome.append(partial(self.end, action, "FINISHED", result))
            except MachineError as error:
                outcome.append(partial(self._fail, action, str(error)))

        self._programs.call(resume)
        for conclude in outcome:
            conclude()

    def _begin(self, action: Action) -> Procedure[Any]:
        """An edit may have changed the program since the action was accepted."""
        offer = self._offer(action.type)
        return offer.run(**arguments(offer.parameters, action.parameters))
