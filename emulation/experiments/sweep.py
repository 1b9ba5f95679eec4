"""What `--sweep` can vary, and the conditions under which one run of a series is measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from emulation.experiments.load import Load
from emulation.experiments.scenario import Scenario
from emulation.testbed.layout import Layout
from ncm_ryu.relay.wire import MAX_RECOVERY_MS
from optimizer.model.rates import receiver_rates
from topologies import BadInput


@dataclass(frozen=True)
class Parameter:
    """Something that a sweep varies. `key` is its name in the results, and the first of `names` is its usual one."""

    key: str
    names: tuple[str, ...]
    title: str
    unit: str
    least: float
    most: float
    whole: bool = False

    def describe(self, value: float) -> str:
        return f"{self.title} {value:.10g}{'' if self.unit in ('', '%') else ' '}{self.unit}"


# fmt: off
OFFERED = Parameter(
    "offered_mbps", ("offered", "offered_rate", "rate", "rate_mbps", "mbps", "load"),
    "offered rate", "Mbit/s", 0.01, 10_000,
)
LOSS = Parameter("loss_percent", ("loss", "link_loss"), "loss on each link", "%", 0, 99)
RECOVERY = Parameter("recovery_ms", ("recovery", "recovery_time"), "recovery time", "ms", 0, MAX_RECOVERY_MS)
SIZE = Parameter(
    "datagram_bytes", ("size", "datagram", "datagram_size", "packet_size", "payload", "payload_bytes", "bytes"),
    "datagram size", "bytes", 4, 65_507, whole=True,
)
RECEIVERS = Parameter("receiver_count", ("receivers", "number_of_receivers"), "receivers", "", 1, 1000, whole=True)
# fmt: on
PARAMETERS = {each.key: each for each in (OFFERED, LOSS, RECOVERY, SIZE, RECEIVERS)}

Sweeps = Mapping[str, Sequence[float]]
"""The values of each swept parameter, by its key."""


def parse_sweeps(options: Sequence[str]) -> Sweeps:
    """Read `--sweep NAME=A,B,C` options."""
    sweeps: dict[str, list[float]] = {}
    for option in options:
        name, _, values = option.partition("=")
        name = name.strip().lower().lstrip("-").replace("-", "_").replace(" ", "_")
        parameter = next((each for each in PARAMETERS.values() if name in (each.key, *each.names)), None)
        if parameter is None:
            known = ", ".join(each.names[0] for each in PARAMETERS.values())
            raise BadInput(f"--sweep takes NAME=A,B,C, where NAME is one of {known}; not {option!r}")
        if not values.strip():
            raise BadInput(f"--sweep {name} has no values; write --sweep {name}=A,B,C")
        if parameter.key in sweeps:
            raise BadInput(f"--sweep varies the {parameter.title} twice; give all its values in one list")
        numbers = sweeps[parameter.key] = [_value(parameter, name, text) for text in values.split(",")]
        if len(set(numbers)) < len(numbers):
            raise BadInput(f"--sweep {name} has a value twice; to measure it again, give --repeat")
    return sweeps


def _value(parameter: Parameter, name: str, text: str) -> float:
    try:
        number = float(text.strip().removesuffix(parameter.unit))
    except ValueError:
        number = math.nan
    if not parameter.least <= number <= parameter.most or (parameter.whole and not number.is_integer()):
        kind = "whole numbers" if parameter.whole else "numbers"
        limits = f"from {parameter.least:g} to {parameter.most:g} {parameter.unit}".strip()
        raise BadInput(f"--sweep {name} takes {kind} {limits}, not {text!r}")
    return int(number) if number.is_integer() else number


def describe(swept: Mapping[str, float]) -> str:
    """Put one point of a sweep into words."""
    return ", ".join(PARAMETERS[key].describe(value) for key, value in swept.items())


@dataclass(frozen=True)
class Trial:
    """One repetition at one point of a sweep. Its methods apply the `swept` values to what the flags asked for."""

    repeat: int = 1
    seed: int = 0
    swept: Mapping[str, float] = field(default_factory=dict)
    sweeps: Sweeps = field(default_factory=dict)

    @property
    def load(self) -> Load:
        size = self.swept.get(SIZE.key)
        return Load(self.swept.get(OFFERED.key), None if size is None else int(size))

    def recovery_ms(self, default: float) -> float:
        return self.swept.get(RECOVERY.key, default)

    def losses(self, options: Sequence[str] = ()) -> list[str]:
        """Return the `--loss` options. Those for single links hold in every run of a sweep."""
        return [str(self.swept[LOSS.key]), *options] if LOSS.key in self.swept else list(options)

    def scenario(self, scenario: Scenario, *, named: bool) -> Scenario:
        """Return the scenario with the swept number of receivers. Unless they were `named`, it may gain some."""
        if RECEIVERS.key not in self.swept:
            return scenario
        return with_receivers(scenario, int(self.swept[RECEIVERS.key]), named=named)

    def layout(self, layout: Layout) -> Layout:
        """Seed the layout. In a sweep of the recovery time, a run with none gets the same links as the others."""
        if RECOVERY.key in self.sweeps and not layout.scale:
            layout = layout.with_link_units(layout.with_recovery(max(self.sweeps[RECOVERY.key])).link_units)
        return replace(layout, seed=self.seed)


def with_receivers(scenario: Scenario, count: int, *, named: bool) -> Scenario:
    """Keep the first `count` receivers. If more are needed and none were `named`, add nodes that can get the rate."""
    request, paths = scenario.request, scenario.paths
    nodes = list(request.receivers)
    if count > len(nodes):
        if named or paths:
            raise BadInput(f"--sweep asks for {count} receivers, but the request has only {len(nodes)}")
        taken = {request.source, *nodes}
        others = tuple(node for node in scenario.network.nodes if node not in taken)
        rates = receiver_rates(scenario.network, replace(request, receivers=others)) if others else {}
        nodes += [node for node in others if rates[node] >= request.path_count]
    if count > len(nodes):
        raise BadInput(
            f"--sweep asks for {count} receivers, but only {len(nodes)} nodes of {scenario.network.name} "
            f"can get rate {request.rate} from {request.source}"
        )
    kept = tuple(nodes[:count])
    return replace(
        scenario, request=replace(request, receivers=kept), paths=paths and {node: paths[node] for node in kept}
    )
