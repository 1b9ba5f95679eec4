"""Keeps each multicast session in step with its members and with the network, without being asked."""

import asyncio
import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.discovery.igmp import Membership
from ncm_ryu.controller.model.errors import Conflict, DeviceError, StateError, WorkerError
from ncm_ryu.controller.model.session import Service, Session
from ncm_ryu.controller.routing.compiler import FULL_PACKET
from ncm_ryu.controller.sessions.admission import Wish
from ncm_ryu.controller.sessions.registry import Sessions
from topologies import NcmError

log = logging.getLogger(__name__)

_RETRY_S = 0.5
_MAX_RETRY_S = 30.0


@dataclass
class _Care:
    """`tried` is the last job with its hosts: while neither changes, another try would end the same way."""

    task: asyncio.Task[None] | None = None
    searching: bool = False
    tried: object = None
    failures: int = 0
    not_before_s: float = 0.0
    presumed_until_s: float = 0.0


class Supervisor:
    def __init__(self, sessions: Sessions, directory: Directory, membership: Membership) -> None:
        self._sessions, self._directory, self._membership = sessions, directory, membership
        self._care: dict[Session, _Care] = {}
        self._stirred = asyncio.Event()
        self.repairs = 0

    def stir(self) -> None:
        """Something changed. Changes that come together are looked at once."""
        self._stirred.set()

    def presume(self, sessions: Iterable[Session], until_s: float) -> None:
        """Leave these alone until all that they need has been seen, or until this time."""
        self._care |= {session: _Care(presumed_until_s=until_s) for session in sessions}

    async def attend(self) -> None:
        """Wait for a change, and start the work that it calls for."""
        await self._stirred.wait()
        self._stirred.clear()
        self._care = {session: self._care.get(session) or _Care() for session in self._sessions.all()}
        for session, care in self._care.items():
            if not self._is_broken(session):
                care.presumed_until_s = 0.0
            elif care.task and care.searching:
                care.task.cancel()  # A repair does not wait for a leisurely search.
            if not care.task and self._is_due(session, care):
                care.task = asyncio.create_task(self._tend(session, care))

    def _wanted(self, session: Session) -> tuple[str, ...]:
        members = self._membership.members(session.group, session.source) if session.spec.igmp else set()
        return (*session.named, *sorted(members - {session.source, *session.named}))

    def _is_broken(self, session: Session) -> bool:
        return not session.service.deployment.needs <= self._directory.view.facts

    def _is_due(self, session: Session, care: _Care) -> bool:
        service = session.service
        unsettled = session.problems or service.provisional or service.addresses != set(self._wanted(session))
        unsettled = unsettled or service.deployment.max_packet < FULL_PACKET
        ready = asyncio.get_running_loop().time() >= max(care.not_before_s, care.presumed_until_s)
        return ready and bool(unsettled or self._is_broken(session)) and care.tried != self._situation(session)

    def _wish(self, session: Session) -> Wish:
        wanted = self._wanted(session)
        newcomers = frozenset(wanted) - session.service.addresses - set(session.named)
        return Wish(session.spec, wanted, lenient=True, newcomers=newcomers, quick=self._is_broken(session))

    def _situation(self, session: Session) -> object:
        """Measured loads never repeat exactly, so only the links that have room count."""
        try:
            job, audience, problems = self._sessions.admission.prepare(session, self._wish(session))
        except NcmError as error:
            return str(error)
        links = [replace(link, load_mbps=0) for link in job.network.links if link.has_room(job.request.unit_mbps)]
        mtus = [placed.mtu for placed in self._directory.view.links.values()]
        return links, mtus, job.request, job.spec, job.quick, audience, problems, session.service.provisional

    async def _tend(self, session: Session, care: _Care) -> None:
        try:
            async with session.lock:
                if session.listed:
                    situation = self._situation(session)
                    await self._replan(session, care)
                    care.tried, care.failures = situation, 0
        except Exception as error:
            if not isinstance(error, NcmError):
                log.exception("multicast session %d: replanning failed", session.id)
            stalled = session.service.addresses if self._is_broken(session) else ()
            self._report(session, {**session.problems, **dict.fromkeys(stalled, "its plan is broken"), "": str(error)})
            if isinstance(error, NcmError) and not isinstance(error, DeviceError | WorkerError | StateError | Conflict):
                care.tried = situation
            else:
                care.tried, care.failures = None, care.failures + 1
                pause_s = min(_MAX_RETRY_S, _RETRY_S * (2 ** min(care.failures - 1, 10) - 1))
                care.not_before_s = asyncio.get_running_loop().time() + pause_s
        finally:
            care.task, care.searching = None, False
            self.stir()

    async def _replan(self, session: Session, care: _Care) -> None:
        wish, old = self._wish(session), session.service
        care.searching = not wish.quick
        service, problems = await self._sessions.admission.admit(session, wish)
        care.searching = False
        if _is_no_gain(old, service, wish):
            session.others, session.service = (), replace(old, provisional=False)
            unserved = set(wish.receivers) - (set() if wish.quick else old.addresses)
            problems = {address: problems.get(address, "no plan was found for it") for address in unserved}
        else:
            self.repairs += wish.quick
            await self._sessions.deploy(session, service, _cause(old, service, wish))
        rate = session.service.routing.rate
        if session.service.receivers and rate < session.spec.rate:
            problems[""] = f"the network can carry rate {rate} to these receivers, not {session.spec.rate}"
        elif session.service.routing.layers and session.service.routing.protect < session.spec.protect:
            problems[""] = "it is not protected: the network has no spare link-disjoint path to every receiver"
        self._report(session, problems)

    def _report(self, session: Session, problems: dict[str, str]) -> None:
        for address, problem in problems.items() - session.problems.items():
            subject = f"{self._directory.name(address)} is not served: " if address else ""
            log.warning("multicast session %d: %s%s", session.id, subject, problem)
        if session.problems and not problems:
            log.info("multicast session %d: everything is served again", session.id)
        session.problems = problems


def _is_no_gain(old: Service, new: Service, wish: Wish) -> bool:
    """A working plan is never given up for one that does less for those who stay.

    A broken one stays if nobody else can be reached, since a switch may only have lost its controller.
    """
    staying = old.addresses & set(wish.receivers)
    if wish.quick:
        return bool(staying) and not new.receivers
    slower = new.routing.rate < min(old.routing.rate, wish.spec.rate)
    exposed = bool(new.routing.layers) and new.routing.protect < min(old.routing.protect, wish.spec.protect)
    return bool(staying) and (not staying <= new.addresses or slower or exposed)


def _cause(old: Service, new: Service, wish: Wish) -> str:
    changes = [f"{address} joined" for address in sorted(new.addresses - old.addresses)]
    changes += [f"{address} left" for address in sorted(old.addresses - new.addresses)]
    return ", ".join(["repaired"] * wish.quick + changes) or "planned again"
