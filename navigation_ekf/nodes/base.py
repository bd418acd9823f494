"""What all our nodes share: checked parameters, diagnostics, and messages that may be unbuilt."""

import functools
import logging
from collections.abc import Mapping, Set
from typing import Any, ClassVar, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.time_source import CLOCK_TOPIC

from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes import logs, wire
from navigation_ekf.nodes.catalogue import NODES
from navigation_ekf.nodes.interfaces import installed

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_CLOCK_MESSAGES = 1000
_log = logging.getLogger(__name__)


class Health(NamedTuple):
    """One line of `/diagnostics`."""

    level: bytes
    message: str
    values: Mapping[str, object] = {}


class PackageNode(Node):
    """A node whose parameters are a table of `Values`."""

    changeable: ClassVar[Set[str]] = frozenset()
    """The parameters that may be set while it runs. The others are read-only."""
    shared_parameters: ClassVar[Set[str]] = frozenset()
    """Names that this process was given for several nodes, and that may be another node's."""

    def __init__(self, name: str, settings_class: type[Values]) -> None:
        self._simulated_time: Any = None
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        logs.speak_as(self)
        self.hardware_id = ""
        self.parameter_problems: list[str] = []
        self.settings: Any = settings_class(self._given_parameters(settings_class))
        self._declare(self.settings)
        self.add_on_set_parameters_callback(self._set_while_running)
        self._diagnostics = self.create_publisher(
            DiagnosticArray, "/diagnostics", 10, callback_group=wire.Unwatched()
        )
        # A steady clock, so that a node still speaks when simulated time stands still.
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self.publish_diagnostics, clock=self.steady_clock)

    def create_subscription(self, msg_type: Any, topic: str, *more: Any, **options: Any) -> Any:
        """Waking for each message of rclpy's own `/clock` would cost more than the filter does."""
        if topic != CLOCK_TOPIC:
            return super().create_subscription(msg_type, topic, *more, **options)
        options["callback_group"] = wire.Unwatched()
        self._simulated_time = super().create_subscription(msg_type, topic, *more, **options)
        return self._simulated_time

    def get_clock(self) -> Any:
        """The ROS clock, with simulated time brought up to date."""
        source = self._simulated_time
        if source in self.subscriptions:
            for data, _ in wire.take(source, _CLOCK_MESSAGES)[-1:]:
                source.callback(deserialize_message(data, source.msg_type))
        return super().get_clock()

    def diagnose(self) -> dict[str, Health]:
        """The health of each part of the node, by the part's name. Called once a second."""
        return {}

    def change_settings(self, settings: Any) -> None:
        """Take settings that differ in `changeable` ones, or raise a SettingsError."""

    def close(self) -> None:
        """Stop threads and release devices. Called once, while publishing still works."""

    def publish_diagnostics(self) -> None:
        parts = self.diagnose()
        if self.parameter_problems:
            parts["parameters"] = Health(WARN, "; ".join(self.parameter_problems))
        if not self._diagnostics.get_subscription_count():
            return
        array = DiagnosticArray()
        array.header.stamp = self.get_clock().now().to_msg()
        node = self.get_fully_qualified_name().lstrip("/")
        array.status = [
            DiagnosticStatus(
                level=health.level,
                name=f"{node}: {part}",
                message=health.message,
                hardware_id=self.hardware_id,
                values=[KeyValue(key=key, value=_text(v)) for key, v in health.values.items()],
            )
            for part, health in parts.items()
        ]
        self._diagnostics.publish(array)

    def _set_while_running(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {p.name: _plain(p.value) for p in parameters if p.name in self.changeable}
        try:
            if unset := [name for name, value in changes.items() if value is None]:
                raise SettingsError(f"{unset[0]}: expected a value")
            if changes:
                self.change_settings(settings := self.settings.updated(changes))
                self.settings = settings
        except SettingsError as error:
            _log.warning("a parameter is refused: %s", error)
            return SetParametersResult(successful=False, reason=str(error))
        for name in changes:
            _log.info("%s is now %s", name, self.settings[name])
        return SetParametersResult(successful=True)

    def _given_parameters(self, settings_class: type[Values]) -> dict[str, Any]:
        given = {
            name: parameter.value
            for name, parameter in self.get_parameters_by_prefix("").items()
            if not name.startswith(_ROS_PARAMETERS)
        }
        for name in given:
            self.undeclare_parameter(name)
        foreign = given.keys() - {parameter.name for parameter in settings_class.declared}
        foreign &= self.shared_parameters
        if foreign:
            foreign &= {p.name for entry in NODES.values() for p in entry.settings().declared}
        return {name: _plain(value) for name, value in given.items() if name not in foreign}

    def _declare(self, settings: Values) -> None:
        for parameter in settings.declared:
            value = settings[parameter.name]
            unit = f" [{parameter.unit}]" if parameter.unit else ""
            self.declare_parameter(
                parameter.name,
                list(value) if isinstance(value, tuple) else value,
                ParameterDescriptor(
                    description=parameter.description + unit,
                    read_only=parameter.name not in self.changeable,
                    dynamic_typing=True,
                ),
                ignore_override=True,
            )


def built_message(package: str, name: str) -> Any:
    """A message class that only colcon builds, or None, after one warning for the process."""
    if not (message := installed(f"{package}/msg/{name}")):
        _warn_of_missing_messages()
    return message


@functools.cache
def _warn_of_missing_messages() -> None:
    _log.warning(
        "the messages of navigation_ekf or tf2_msgs are not built, so the status topics or TF are "
        "off and all else works; `colcon build` or `make setup` builds them"
    )


def _plain(value: Any) -> Any:
    """rclpy hands some arrays over as array.array."""
    return value.tolist() if hasattr(value, "tolist") else value


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
