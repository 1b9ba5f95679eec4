"""Moves the network from one deployment to the next by make-before-break, so that no datagram is lost."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial

from ncm_ryu.controller.devices.relays import Relays
from ncm_ryu.controller.devices.switches import Switches
from ncm_ryu.controller.model.deployment import Deployment
from ncm_ryu.controller.model.errors import DeviceError
from ncm_ryu.relay.recipes import Decode, Encode, Mix, Recipe, Recover, Repair


def overlay(below: Deployment, above: Deployment, *, sending: Deployment, timeout_ms: float) -> Deployment:
    """Return the state in which both deployments run. `above` wins a conflict, and the source encodes for `sending`.

    Decoders wait at least `timeout_ms` for a gap, since frames on the new paths may overtake those on the old.
    """
    rules = {
        dpid: tuple({rule.slot: rule for each in (below, above) for rule in each.rules.get(dpid, ())}.values())
        for dpid in {*below.rules, *above.rules}
    }
    recipes: dict[str, tuple[Recipe, ...]] = {}
    for name in {*below.recipes, *above.recipes}:
        both = [*below.recipes.get(name, ()), *above.recipes.get(name, ())]
        recipes[name] = (
            *(recipe for recipe in sending.recipes.get(name, ()) if isinstance(recipe, Encode)),
            *{
                (type(recipe), recipe.session, recipe.version, recipe.stream): recipe
                for recipe in both
                if isinstance(recipe, Mix | Repair | Recover)
            }.values(),
            *_decoders([recipe for recipe in both if isinstance(recipe, Decode)], timeout_ms),
        )
    return Deployment(rules=rules, recipes=recipes)


def _decoders(recipes: list[Decode], timeout_ms: float) -> Iterator[Decode]:
    """A multicast session has one decoder in a relay, which takes the streams of both versions."""
    for session, last in {recipe.session: recipe for recipe in recipes}.items():
        inputs = [recipe.inputs for recipe in recipes if recipe.session == session]
        joined = tuple(sorted(set().union(*inputs))) if all(inputs) else ()
        yield replace(last, hold_ms=max(last.hold_ms, timeout_ms), inputs=joined)


def _without_entry(deployment: Deployment) -> Deployment:
    if deployment.entry is None:
        return deployment
    dpid, entry = deployment.entry
    rest = tuple(rule for rule in deployment.rules[dpid] if rule != entry)
    return replace(deployment, rules={**deployment.rules, dpid: rest})


class Rollout:
    """Sets the desired state of switches and relays step by step, and waits for each step to be confirmed."""

    def __init__(self, switches: Switches, relays: Relays, switch_name: Callable[[int], str]) -> None:
        self._switches, self._relays, self._switch_name = switches, relays, switch_name

    def adopt(self, owner: Hashable, deployment: Deployment) -> None:
        """Make a restored deployment the desired state. Each device is reconciled with it when it connects."""
        self._switches.set_desired(owner, deployment.rules)
        self._relays.set_desired(owner, deployment.recipes)

    async def switch_over(self, owner: Hashable, old: Deployment, new: Deployment, timeout_ms: float) -> None:
        """Install `new` beside `old`, then let the source use it. After a DeviceError, `settle` on `old` rolls back.

        The rule that takes in the source's packets comes last, so that none of them meets a half-built tree.
        """
        both = partial(overlay, timeout_ms=timeout_ms)
        await self._install(owner, both(_without_entry(new), old, sending=old), new)
        if old.rules and new.recipes and not old.recipes:  # The encoder must run before packets are sent to it.
            await self._install(owner, both(_without_entry(new), old, sending=new), new)
        elif new.rules and old.recipes and not new.recipes:  # It must also run until the last of them has left it.
            await self._install(owner, both(old, new, sending=old), new)
            await asyncio.sleep(old.drain_ms / 1000)
        await self._install(owner, both(old, new, sending=new), new)

    async def settle(self, owner: Hashable, deployment: Deployment, drain_ms: float = 0.0) -> None:
        """Keep only this deployment, once the datagrams on any other have arrived."""
        await asyncio.sleep(drain_ms / 1000)
        await self._install(owner, deployment, Deployment())

    async def _install(self, owner: Hashable, desired: Deployment, needed: Deployment) -> None:
        """Reconcile the devices. Only those of `needed` must confirm, since the others may be the ones that failed."""
        dpids, names = (
            self._switches.set_desired(owner, desired.rules),
            self._relays.set_desired(owner, desired.recipes),
        )
        steps = [self._switches.reconcile(dpid) for dpid in dpids - needed.rules.keys()]
        steps += [self._relays.reconcile(name) for name in names - needed.recipes.keys()]
        for dpid in dpids & needed.rules.keys():
            confirm = self._switches.confirm(dpid, desired.rules[dpid])
            steps.append(_blame(f"switch {self._switch_name(dpid)}", confirm))
        steps += [_blame(f"relay {name}", self._relays.confirm(name)) for name in names & needed.recipes.keys()]
        for outcome in await asyncio.gather(*steps, return_exceptions=True):
            if outcome is not None:
                raise outcome


async def _blame(device: str, step: Awaitable[None]) -> None:
    try:
        await step
    except DeviceError as error:
        raise DeviceError(f"{device} failed: {error}") from None
