"""IEC 61131-3 function blocks. Make one for each use, and call it once a scan; the call returns Q."""

from axisloop.runtime.tasks import NOW, span_ns


class _Block:
    q = False

    def __bool__(self) -> bool:
        return self.q


class _Timer(_Block):
    def __init__(self, preset: float) -> None:
        span_ns(preset)
        self.preset = preset
        self.elapsed = 0.0
        self._since_ns: int | None = None

    def _count(self, running: bool) -> bool:
        """Count while `running`, and say whether the preset has been reached."""
        if not running:
            self._since_ns, self.elapsed = None, 0.0
            return False
        if self._since_ns is None:
            self._since_ns = NOW.ns
        self.elapsed = min((NOW.ns - self._since_ns) / 1e9, self.preset)
        return NOW.ns - self._since_ns >= span_ns(self.preset)


class TON(_Timer):
    """On-delay: true once the input has been true for `preset` seconds."""

    def __call__(self, value: object) -> bool:
        self.q = self._count(bool(value))
        return self.q


class TOF(_Timer):
    """Off-delay: true with the input, and for `preset` seconds after it falls."""

    def __call__(self, value: object) -> bool:
        if value or self.q:
            self.q = not self._count(not value)
        return self.q


class TP(_Timer):
    """Pulse: true for `preset` seconds from a rising edge, whatever the input does meanwhile."""

    def __call__(self, value: object) -> bool:
        if value or self.q:
            self.q = not self._count(True)
        if not value and not self.q:
            self._count(False)
        return self.q


class R_TRIG(_Block):
    """True for the one call in which the input rises."""

    _last = False

    def __call__(self, value: object) -> bool:
        self.q, self._last = bool(value) and not self._last, bool(value)
        return self.q


class F_TRIG(_Block):
    """True for the one call in which the input falls. An input that starts false is no edge."""

    _last = False

    def __call__(self, value: object) -> bool:
        self.q, self._last = self._last and not value, bool(value)
        return self.q


class _Counter(_Block):
    def __init__(self, preset: int) -> None:
        self.preset = preset
        self.count = 0
        self._edge = R_TRIG()


class CTU(_Counter):
    """Counts rising edges up; true from `preset` on."""

    def __call__(self, value: object, reset: object = False) -> bool:
        edge = self._edge(value)
        self.count = 0 if reset else self.count + edge
        self.q = self.count >= self.preset
        return self.q


class CTD(_Counter):
    """Counts rising edges down from `preset`, once `load` has loaded it; true at zero and below."""

    def __call__(self, value: object, load: object = False) -> bool:
        edge = self._edge(value)
        self.count = self.preset if load else self.count - edge
        self.q = self.count <= 0
        return self.q


class SR(_Block):
    """A latch in which set wins."""

    def __call__(self, set: object, reset: object) -> bool:
        self.q = bool(set or (self.q and not reset))
        return self.q


class RS(_Block):
    """A latch in which reset wins."""

    def __call__(self, set: object, reset: object) -> bool:
        self.q = bool((set or self.q) and not reset)
        return self.q
