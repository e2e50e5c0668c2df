"""Settings under the names that each firmware has for them."""

import pytest

from hil.errors import AutopilotError, InputError
from hil.parameters.files import read_file, shipped_file
from hil.parameters.settings import FIRST_NAMES, SETTINGS, FirmwareSettings
from hil.px4.outputs import parse_output
from hil.telemetry.phase import Phase
from tests.support.bench import QUICK, Bench, scenario


def renaming(old, new, **settings):
    bench = Bench(scenario(**QUICK, sensors__gps_delay=0.06, **settings))
    parameters = bench.stand_in.parameters
    del parameters[old]
    parameters |= new
    return bench, parameters


@pytest.mark.parametrize("name", ["SENS_GPS0_DELAY", "SENS_GNSS0_DELAY"])
def test_a_renamed_setting_is_written_under_its_new_name(name):
    bench, parameters = renaming("EKF2_GPS_DELAY", {name: 110})
    bench.run_to(Phase.ARMING)
    assert parameters[name] == 60


def test_a_setting_under_no_known_name_stops_the_run_before_arming_until_it_is_named():
    bench, _ = renaming("EKF2_GPS_DELAY", {"GPS_LATENESS": 110.0})
    with pytest.raises(
        AutopilotError, match=r"the age of a GPS fix.*--set px4.names.EKF2_GPS_DELAY=NEW_NAME"
    ):
        bench.run_to(Phase.ARMING)
    bench, parameters = renaming(
        "EKF2_GPS_DELAY", {"GPS_LATENESS": 110.0}, px4__names__EKF2_GPS_DELAY="GPS_LATENESS"
    )
    bench.run_to(Phase.ARMING)
    assert parameters["GPS_LATENESS"] == 60


def test_a_scenarios_own_parameter_wins_under_any_of_its_names_and_a_misspelt_one_is_named():
    bench, parameters = renaming(
        "EKF2_GPS_DELAY", {"SENS_GNSS0_DELAY": 110}, px4__parameters__SENS_GPS0_DELAY=80
    )
    bench.run_to(Phase.ARMING)
    assert parameters["SENS_GNSS0_DELAY"] == 80
    with pytest.raises(InputError, match="did you mean MC_ROLL_P"):
        Bench(scenario(px4__parameters__MC_ROL_P=5)).run_to(Phase.ARMING)


def test_a_setting_that_was_split_or_merged_keeps_its_meaning():
    newer = FirmwareSettings({"MNT_MIN_PITCH": -45.0, "MNT_MAX_PITCH": 45.0, "MAN_OVERRIDE_SPD": 2.5})
    assert (newer["MNT_RANGE_PITCH"], newer["COM_RC_OVERRIDE"]) == (90.0, 3)
    assert newer.translate({"MNT_RANGE_PITCH": 120.0, "COM_RC_OVERRIDE": 3, "MNT_OFF_PITCH": 0.0}) == {
        "MNT_MIN_PITCH": -60.0,
        "MNT_MAX_PITCH": 60.0,
        "MAN_OVERRIDE_SPD": 2.5,
    }
    assert (
        FirmwareSettings({"MAN_OVERRIDE_SPD": -1.0}).remedy({"COM_RC_OVERRIDE": 2})
        == "set MAN_OVERRIDE_SPD to 1"
    )
    older = FirmwareSettings({"MNT_RANGE_PITCH": 90.0})
    assert older.translate({"MNT_MIN_PITCH": -60.0, "MNT_MAX_PITCH": 60.0}) == {"MNT_RANGE_PITCH": 120.0}


@pytest.mark.parametrize("target", ["sitl", "hitl", "flight", "px4-tuned"])
def test_all_that_a_shipped_file_sets_is_in_the_table(target):
    names = {name for name in read_file(shipped_file(target)) if not parse_output(name)}
    assert names <= {*SETTINGS, *FIRST_NAMES}
