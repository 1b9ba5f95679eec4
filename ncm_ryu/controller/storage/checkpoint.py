"""Writes what the controller has found out by itself to the state file, a few times a second.

Unlike a request, none of this was promised to anyone, so nothing waits for the disk, and a failed write stops nothing.
"""

import logging
from collections.abc import Iterable

from ncm_ryu.controller.model.errors import StateError
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.storage.store import Learned, Store

log = logging.getLogger(__name__)


class Checkpoint:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._learned = store.saved.learned
        self._versions = {session.id: session.current for session in store.saved.automatic}
        self._failing = False

    def write(self, learned: Learned, automatic: Iterable[Session]) -> None:
        """Write what has changed since the last call, in one transaction."""
        sessions = {session.id: session for session in automatic}
        changed = [session for number, session in sessions.items() if self._versions.get(number) is not session.current]
        removed = self._versions.keys() - sessions.keys()
        try:
            self._store.catch_up()
            if not (changed or removed or learned != self._learned):
                self._failing = False
                return
            self._store.save_learned(learned if learned != self._learned else None, changed, removed)
        except StateError as error:
            if not self._failing:
                log.warning("%s; a restart would interrupt the streams that have changed since", error)
            self._failing = True
        else:
            self._learned, self._failing = learned, False
            self._versions = {number: session.current for number, session in sessions.items()}
