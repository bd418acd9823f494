from pathlib import Path

import pytest
import yaml

from navigation_ekf.devices.settings import BaseSettings, ImuSettings, RoverSettings
from navigation_ekf.errors import SettingsError

CONFIG = Path(__file__).parents[2] / "config"


@pytest.mark.parametrize(
    ("name", "settings"),
    [("imu", ImuSettings), ("novatel_rover", RoverSettings), ("novatel_base", BaseSettings)],
)
def test_the_shipped_configurations_state_the_defaults(name, settings):
    content = yaml.safe_load((CONFIG / f"{name}.yaml").read_text())
    assert dict(settings(content[f"/**/{name}_node"]["ros__parameters"])) == dict(settings())


@pytest.mark.parametrize("settings", [RoverSettings, BaseSettings])
def test_only_host_side_parameters_take_free_text(settings):
    free = set()
    for parameter in settings.declared:
        try:
            free |= settings({parameter.name: "COM2\r\nfreset"}).given.keys()
        except SettingsError as error:
            assert "\n" not in str(error)
    assert free <= {"port", "corrections.port", "frame_id", "position_file"}


def test_a_base_position_with_its_axes_swapped_is_refused():
    with pytest.raises(SettingsError, match="latitude and longitude"):
        BaseSettings({"position": [-105.25, 40, 1600]})


@pytest.mark.parametrize("name", ["port", "corrections.port", "corrections.receiver_port"])
@pytest.mark.parametrize(
    "address",
    ["ntrip://me:s3cret@host/A", "me:s3cret@host:2101/A", ":s3cret@host", "http://host/?pw=s3cret"],
)
def test_a_network_address_is_refused_without_being_quoted(name, address):
    for settings in (RoverSettings, BaseSettings):
        with pytest.raises(SettingsError, match="takes no network address") as refusal:
            settings({name: address})
        assert "s3cret" not in str(refusal.value)
    assert RoverSettings({"port": "/dev/serial/by-path/platform-usb@1-usb-0:1:1.0"})
