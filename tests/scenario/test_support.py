"""A key that the table of support does not list goes to the model, and has no theory."""

import pytest
from click.testing import CliRunner

import slotsim
from slotsim import engines
from slotsim.cli import check
from slotsim.scenario import Channel, Scenario, fields, support
from slotsim.scenario.schema.classes import Packets, Satisfied, Session, UserClass

CLASSES = {"users": {"distance_m": [200, 800]}}


class Rainy(Channel):
    rain_db: float = fields.key(0.0, "A key that only the schema knows.")


class RainyScenario(Scenario):
    channel: Rainy = Rainy.model_construct()


def test_a_key_in_the_schema_alone_takes_the_model_and_withholds_theory():
    dry, wet = (RainyScenario(channel={"rain_db": x}, classes=CLASSES) for x in (0.0, 3.0))
    assert type(engines.start(dry, 0)).__name__ == "BatchedReplication"
    assert type(engines.start(wet, 0)).__name__ == "ModelReplication" and not wet.draws_directly
    from slotsim.theory.predict import predict

    assert "users.slot_share" in predict(dry).metrics and not predict(wet).metrics
    assert any("channel.rain_db" in notice.message for notice in predict(wet).warnings)
    with pytest.raises(slotsim.InputError, match=r"channel\.rain_db.*fluid engine"):
        RainyScenario(run={"engine": "fluid"}, channel={"rain_db": 3.0}, classes=CLASSES)


def test_the_table_names_only_keys_that_exist():
    tables = {name: field.annotation for name, field in Scenario.model_fields.items()}
    tables |= {"classes": UserClass, "packets": Packets, "session": Session, "satisfied": Satisfied}
    assert [row for row in support._ROWS if row[1] not in tables[row[0]].model_fields] == []


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"channel.subbands": 1, "channel.delay_spread_us": 1}, None),
        ({"classes.users.fading": "nakagami", "classes.users.m": 1}, None),
        ({"channel.subbands": 2}, "channel.subbands"),
        ({"channel.fading": "none", "classes.users.fading": "rayleigh"}, "classes.users.fading"),
        ({"classes.users.packets": {"size_kbit": 1}}, None),
        ({"classes.users.packets": {"size_kbit": 1, "period_ms": 5}}, "packets.period_ms"),
        ({"cell.rings": 5}, "cell.rings"),
    ],
)
def test_the_key_that_decides_the_path(overrides, key):
    path = Scenario(classes=CLASSES).replace(overrides).beyond(support.CELL_LOOPS)
    assert path is None if key is None else ".".join(path).endswith(key)


def test_check_names_each_path_and_the_key_that_decided_it(tmp_path):
    path = tmp_path / "paths.toml"
    path.write_text(
        "[run]\nslots = 100\n[channel]\ndoppler_hz = 5\n[classes.a]\nsnr_db = 0\n[sweep]\n"
        '"channel.subbands" = [1, 2]\n"channel.memory" = ["none", "jakes"]\n'
    )
    printed = CliRunner().invoke(check.command, [str(path)]).stdout
    assert [line for line in printed.splitlines() if line.startswith("Path")] == [
        "Path of 1 point: the single cell's loops",
        "Path of 2 points: the model, drawing each path, which is slower, for channel.memory",
        "Path of 1 point: the model, drawing each rate directly, which is slower, for "
        "channel.subbands",
    ]
