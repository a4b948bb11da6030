"""Who may move an axis, and what holds whatever moves it: requests, states, supervision and faults."""
